"""What walls, sheets and midlines share: going through the frames, and a table of their rows."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from napari_curvature.engine.arrays import Array
from napari_curvature.engine.checks import check_number
from napari_curvature.engine.grid import Grid
from napari_curvature.engine.progress import report, stage
from napari_curvature.engine.remarks import caution, remark
from napari_curvature.measuring.geometry.samples import Measured, Samples
from napari_curvature.measuring.masks.bodies import Body, thickness_of
from napari_curvature.measuring.objects.result import Measurement
from napari_curvature.measuring.objects.scale import FINEST, quotable, report_scale
from napari_curvature.measuring.objects.tables import axis_letters, frame_columns, frame_times
from napari_curvature.stack.stack import Stack

# The least default scale, in voxels; and how many objects it is read from.
_LEAST_DEFAULT, _SAMPLED = 2.5, 50


class Form(NamedTuple):
    """One wall, sheet or midline."""

    label: int
    piece: int
    samples: Samples | None
    """None if it cannot be measured."""
    centre: np.ndarray
    touches_border: bool
    row: dict[str, Any]
    """Its own columns. One that is left out is NaN, False or 0."""


class ThicknessScale:
    """One scale for all thin objects of a call: `sigma`, or else from the first that are seen."""

    def __init__(self, sigma: float | None, grid: Grid, thicknesses: float) -> None:
        self._sigma = None if sigma is None else check_number("sigma", sigma)
        self._grid, self._thicknesses, self._chosen = grid, thicknesses, sigma is None

    def of(self, bodies: Sequence[Body]) -> float:
        if self._sigma is None:
            largest = sorted(bodies, key=lambda body: -len(body.voxels))[: len(bodies) // 2 + 1]
            sizes, some = np.array(self._grid.spacing), largest[:: len(largest) // _SAMPLED + 1]
            thickness = np.median([thickness_of(body.voxels, sizes) for body in some])
            self._sigma = quotable(max(self._thicknesses * thickness, _LEAST_DEFAULT * max(sizes)))
        return self._sigma

    def report(self, table: pd.DataFrame) -> None:
        if not len(table):
            remark("labels holds no objects, so there is nothing to measure.")
        elif self._sigma and table.sigma.notna().any():
            report_scale(self._sigma, self._chosen, [FINEST * max(self._grid.spacing)], self._grid)


def measure_forms(
    labels: Array,
    grid: Grid,
    find: Callable[[tuple[int, ...]], list[Form]],
    columns: Mapping[str, type],
    unit: str | None,
    frame_interval: float | None,
    image: Array | None = None,
) -> Measurement:
    """`find` is given each frame's index in turn. `columns` are those that follow `label`."""
    interval = None if frame_interval is None else check_number("frame_interval", frame_interval)
    frames, objects, rows = list(grid.frames()), [], []
    centroid = [f"centroid_{letter}" for letter in axis_letters(grid)]
    for number, index in enumerate(frames):
        with stage(number / len(frames), (number + 1) / len(frames)):
            report(0.0)
            found = find(index)
        for label, piece, samples, centre, cut, row in found:
            pieces = [samples] if samples else []
            objects.append(
                Measured(label, index, pieces, cut, centre=tuple(centre), first_piece=piece)
            )
            row = row | {"label": label, "piece": piece, "touches_border": cut}
            rows.append(row | frame_columns(index, grid) | dict(zip(centroid, centre, strict=True)))
    types = {"label": int, **columns, "touches_border": bool, "piece": int}
    types |= dict.fromkeys(frame_columns(frames[0], grid), int) | dict.fromkeys(centroid, float)
    table = pd.DataFrame(
        {
            name: np.array([row.get(name, np.nan if kind is float else 0) for row in rows], kind)
            for name, kind in types.items()
        }
    )
    table["unit"], table["time"] = unit or "px", frame_times(table.frame.to_numpy(), grid, interval)
    sizes = dict(zip(grid.dims, grid.spacing, strict=True))
    spacing = [sizes.get(dim, 1.0) for dim, letter in enumerate(grid.axes) if letter in "ZYX"]
    beneath = Stack(labels if image is None else image, grid.axes, tuple(spacing), unit, interval)
    report(1.0)
    return Measurement(
        objects, grid, beneath.calibration, table, None if image is None else beneath
    )


def caution_of(table: pd.DataFrame, things: str, faults: Mapping[str, str]) -> None:
    """Say how many rows have each of these flags, and what that means."""
    for column, meaning in faults.items():
        if count := int(table[column].sum()):
            caution(f"{count} of {len(table)} {things} {meaning}: see the column {column}.")
