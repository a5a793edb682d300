"""Open membranes: the public function."""

from functools import partial
from typing import Any

import numpy as np

from napari_curvature.engine.checks import check_number
from napari_curvature.engine.grid import Grid, Spacing, resolve_grid
from napari_curvature.engine.progress import run_tasks, stage, thread_count
from napari_curvature.engine.remarks import remark
from napari_curvature.measuring.frames import Frame
from napari_curvature.measuring.geometry.curves import arc_lengths
from napari_curvature.measuring.geometry.samples import Samples
from napari_curvature.measuring.masks.bodies import Body, bodies_of
from napari_curvature.measuring.masks.conventions import as_objects
from napari_curvature.measuring.midlines.line import midline_of, turned_round
from napari_curvature.measuring.objects.forms import Form, caution_of, measure_forms
from napari_curvature.measuring.objects.result import Measurement
from napari_curvature.measuring.sheets.neighbours import add_neighbours
from napari_curvature.measuring.sheets.sheet import sheet_of
from napari_curvature.stack.calls import takes_stacks

_NUMBERS = ["curvature_mean", "curvature_std", "curvature_min", "curvature_max"]
_NUMBERS += ["curvature_abs_mean", "curvature_error", "bending_energy", "thickness"]
_NUMBERS += ["neighbour_distance", "sigma"]
_FAULTS = {
    "not_a_sheet": "are too thick or branched, wholly or in part, to have one middle",
    "mostly_rim": "are so narrow that their rims bend their middle",
}


@takes_stacks
def sheet_curvature(
    labels: Any,
    *,
    sigma: float | None = None,
    background: int | None = None,
    unit: str | None = None,
    frame_interval: float | None = None,
    axes: str | None = None,
    spacing: Spacing = None,
    per_plane: bool = False,
) -> Measurement:
    """Measure thin membranes, open or closed, on their middle surface (3D) or middle line (2D).

    A sheet has no inside. Its sign is the same all over it, and such that its mean is positive:
    on the side that it bulges to.

    Parameters
    ----------
    labels : Stack or array
        Masks a few voxels thick, as from electron tomography: whole numbers, 0 for background;
        or a bool mask, whose connected parts are the objects.
    sigma : float, optional
        The scale to smooth over, in the unit of `spacing`. By default it follows the shape, from
        place to place. Set it to compare sheets.
    background : int, optional
        The value that is no membrane, as for `measure_curvature`.
    unit : str, optional
        The name of the unit of `spacing`, for the tables.
    frame_interval : float, optional
        The seconds between frames, for the column `time`.
    axes, spacing, per_plane
        The layout of `labels`.

    Returns
    -------
    Measurement
        `table` has a row per connected sheet: `label`, `area` (or `length`), `curvature_mean` and
        other statistics, `thickness`, `neighbour_distance` (the median), `piece`, and the flags
        `not_a_sheet`, `mostly_rim` and `too_small`. `points` has the columns of
        `curvature_points`, and `thickness`, `rim_distance`, and `neighbour_distance`: from middle
        to middle, to the nearest sheet of another label, which is `neighbour`. `plot()` draws them.

    Examples
    --------
    >>> import numpy as np, napari_curvature as nc
    >>> offsets = np.mgrid[-12:13, -24:25, -24:25]
    >>> shell = abs(np.linalg.norm(offsets, axis=0) - 20) < 1.5
    >>> round(float(nc.sheet_curvature(shell).table.curvature_mean[0]), 2)
    0.05
    """
    grid = resolve_grid(labels.shape, axes, spacing, per_plane)
    sigma = None if sigma is None else check_number("sigma", sigma)
    objects = as_objects(labels, grid, background, thin=True).labels
    solid = len(grid.dims) == 3

    def find(index: tuple[int, ...]) -> list[Form]:
        with stage(0, 0.15):
            bodies = bodies_of(Frame(objects, grid, index), objects.dtype == bool)
        with stage(0.15, 0.85):
            tasks = [partial(sheet_of if solid else _line_of, b, grid, sigma) for b in bodies]
            forms = [tasks[0]()] if len(tasks) == 1 else run_tasks(tasks, min(thread_count(), 4))
        with stage(0.85, 1):
            add_neighbours([(f.label, f.samples) for f in forms if f.samples], max(grid.spacing))
        size = "area" if solid else "length"
        return [
            f._replace(row=_summary(f.samples, size) | f.row) if f.samples else f for f in forms
        ]

    columns: dict[str, type] = dict.fromkeys(["area" if solid else "length", *_NUMBERS], float)
    columns |= dict.fromkeys(["closed", *_FAULTS, "too_small"], bool)
    done = measure_forms(labels, grid, find, columns, unit, frame_interval)
    if not len(done.table):
        remark("labels holds no objects, so there is nothing to measure.")
    caution_of(done.table, "sheets", _FAULTS)
    return done


def _line_of(body: Body, grid: Grid, sigma: float | None) -> Form:
    form = midline_of(body, grid, sigma)
    doubts = ("too_round", "branched", "line_unsure")
    row = {"not_a_sheet": any(map(form.row.get, doubts)), "too_small": "too_small" in form.row}
    if (line := form.samples) is None:
        return form._replace(row=row)
    line = turned_round(line) if line.weights @ line.values["curvature"] < 0 else line
    along = arc_lengths(line.points, False)
    line.extras["thickness"] = line.extras.pop("width")
    line.extras["rim_distance"] = np.minimum(along, along[-1] - along) * (
        np.nan if line.closed else 1
    )
    return form._replace(samples=line, row=row | {"thickness": form.row["width"]})


def _summary(sheet: Samples, size: str) -> dict[str, Any]:
    bend, shares = sheet.values["curvature"], sheet.weights / sheet.weights.sum()
    return {
        size: sheet.weights.sum(),
        "curvature_mean": shares @ bend,
        "curvature_std": np.sqrt(shares @ (bend - shares @ bend) ** 2),
        "curvature_min": bend.min(),
        "curvature_max": bend.max(),
        "curvature_abs_mean": shares @ abs(bend),
        "curvature_error": np.sqrt(shares @ sheet.extras["curvature_error"] ** 2),
        "bending_energy": sheet.weights @ bend**2,
        "neighbour_distance": np.median(sheet.extras["neighbour_distance"]),
        "sigma": sheet.sigma,
        "closed": sheet.closed,
    }
