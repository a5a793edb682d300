"""Measuring every object of a label image, each in its own bounding box."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage

from napari_curvature.engine.arrays import Array, as_array, read_regions
from napari_curvature.engine.blocks import grow
from napari_curvature.engine.checks import check_number
from napari_curvature.engine.grid import Grid, Region, Spacing, resolve_grid
from napari_curvature.engine.progress import run_tasks, stage
from napari_curvature.engine.run import check_fits
from napari_curvature.measuring.outlines import measure_outlines
from napari_curvature.measuring.samples import Measured
from napari_curvature.measuring.surfaces import measure_surface
from napari_curvature.measuring.tables import object_table
from napari_curvature.stack.calls import takes_stacks


@takes_stacks
def measure_curvature(
    labels: Any,
    *,
    sigma: float | None = None,
    unit: str | None = None,
    axes: str | None = None,
    spacing: Spacing = None,
    per_plane: bool = False,
) -> pd.DataFrame:
    """Measure the curvature of each object's outline (2D) or surface (3D).

    Curvature is +1/R on a disc or ball of radius R, and negative in dents and holes. In 3D it is
    the mean of the two principal curvatures. Statistics are weighted by length or area.

    Parameters
    ----------
    labels : array
        Whole numbers, 0 for background; or a bool mask, whose connected parts are the objects.
        A lazy array is read one frame at a time.
    sigma : float, optional
        The scale to smooth over, in the unit of `spacing`. By default it follows each object.
        Set it to compare the spread or the extremes of objects of different sizes.
    unit : str, optional
        The name of the unit of `spacing`, for the table.
    axes, spacing, per_plane
        The layout of `labels`.

    Returns
    -------
    pandas.DataFrame
        A row per object and frame: `label`, `curvature_mean`, `curvature_std`, `curvature_min`,
        `curvature_max`, `concave_fraction`, `bending_energy`, `perimeter` (2D) or `area` and
        `integrated_gaussian` (3D), `frame`, `unit`, `sigma`, `touches_border` (the cut is left
        out) and `too_small` (the measurements are NaN).

    Examples
    --------
    >>> import numpy as np, napari_curvature as nc
    >>> disc = np.hypot(*np.mgrid[-30:31, -30:31]) < 20
    >>> round(float(nc.measure_curvature(disc).curvature_mean[0]), 3)
    0.05
    """
    labels = as_array(labels, "labels")
    grid = resolve_grid(labels.shape, axes, spacing, per_plane)
    return object_table(measure_objects(labels, grid, sigma), grid, unit)


def measure_objects(labels: Array, grid: Grid, sigma: float | None) -> list[Measured]:
    sigma = None if sigma is None else check_number("sigma", sigma)
    check_fits(grid.frame_shape, labels.dtype, "One frame of labels", "Measure it in parts.")
    frames, measured = list(grid.frames()), []
    for number, index in enumerate(frames):
        frame = grid.frame_view(read_regions(labels, [grid.region(index)])[0])
        frame, names = _numbered(frame)
        tasks = [
            partial(
                _measure, frame, value, box, grid, sigma, Measured(int(names[value]), index, [])
            )
            for value, box in enumerate(ndimage.find_objects(frame), 1)
            if box is not None
        ]
        with stage(number / len(frames), (number + 1) / len(frames)):
            # Outlines are measured in Python, where a second thread would only contend.
            measured += run_tasks(tasks, threads=1 if len(grid.dims) == 2 else None)
    return measured


def _numbered(frame: np.ndarray) -> tuple[np.ndarray, Any]:
    """The frame as integers that are few enough to list, and the label that each stands for."""
    if frame.dtype == bool:
        frame = ndimage.label(frame, np.ones((3,) * frame.ndim))[0]
    low, high = frame.min(), frame.max()
    if not (low >= 0 and np.isfinite(high)) or (frame.dtype.kind == "f" and (frame % 1).any()):
        raise ValueError(
            f"labels must be whole numbers from 0 up, got {frame.dtype} from {low:g} to {high:g}: "
            "segment the image first."
        )
    if frame.dtype.kind != "f" and frame.dtype.isnative and high < 2**20:
        return frame, range(int(high) + 1)
    names = np.union1d(frame, np.zeros(1, frame.dtype))
    return np.searchsorted(names, frame), names


def _measure(
    frame: np.ndarray, value: int, box: Region, grid: Grid, sigma: float | None, result: Measured
) -> Measured:
    around = grow(box, [1] * frame.ndim, frame.shape)
    measure = measure_outlines if frame.ndim == 2 else measure_surface
    result.pieces = measure(frame[around] == value, grid.spacing, sigma)
    for piece in result.pieces:
        piece.points += np.multiply([part.start for part in around], grid.spacing)
    result.touches_border = any(
        part.start == 0 or part.stop == length
        for part, length in zip(box, frame.shape, strict=True)
    )
    return result
