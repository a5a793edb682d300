"""OME-Zarr 0.4, the newest version that Fiji and napari both read."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array as da
import zarr

from napari_curvature.engine.arrays import wrap_source
from napari_curvature.engine.progress import stage
from napari_curvature.engine.pyramid import halve, pool_mean
from napari_curvature.io.contents import Calibration
from napari_curvature.io.layout import Layout
from napari_curvature.io.record import SOFTWARE
from napari_curvature.io.units import LENGTHS
from napari_curvature.io.zarr_blocks import store_array

# The smallest level fits a screen, and a graphics card as a volume.
_LONGEST_SIDE, _MOST_VOXELS = 1024, 2**26


def write_zarr(
    array: da.Array,
    layout: Layout,
    calibration: Calibration,
    record: dict[str, Any],
    path: Path,
    marks: Path,
) -> None:
    factors = _pyramid(layout, calibration)
    share = 0.8 if len(factors) > 1 else 1
    with stage(0, share):
        stored = store_array(array, layout, path / "0", marks / "0")
    # Masks and labels must not be averaged.
    labels = array.dtype == bool or (layout.dtype.kind in "iu" and layout.dtype.itemsize >= 4)
    for level in range(1, len(factors)):
        dims = [d for d, factor in enumerate(factors[level]) if factor > factors[level - 1][d]]
        blocks = [size * 2 if d in dims else size for d, size in enumerate(stored.chunks)]
        finer = wrap_source(stored, blocks)
        if labels:
            smaller = finer[tuple(slice(None, None, 1 + (d in dims)) for d in range(finer.ndim))]
        else:
            smaller = da.asarray(halve(finer, dims, pool_mean))
        layout = replace(layout, stored_as=layout.axes, shape=smaller.shape, exact=False)
        with stage(1 - 0.2 / 4 ** (level - 1), 1 - 0.2 / 4**level):
            stored = store_array(smaller, layout, path / str(level), marks / str(level))
    multiscale = _multiscale(layout.axes, calibration, factors, shifted=not labels)
    group = zarr.open_group(path, mode="a", zarr_format=2)
    group.attrs.update({"multiscales": [multiscale], SOFTWARE: record})


def _pyramid(layout: Layout, calibration: Calibration) -> list[list[int]]:
    """How many times smaller each level is along each axis."""
    lengths = dict(zip(layout.axes, layout.shape, strict=True))
    factors = {axis: 1 for axis in "ZYX" if axis in lengths}
    levels = []
    while True:
        levels.append([factors.get(axis, 1) for axis in layout.axes])
        left = {axis: -(-lengths[axis] // factor) for axis, factor in factors.items()}
        if max(left["Y"], left["X"]) <= _LONGEST_SIDE and math.prod(left.values()) <= _MOST_VOXELS:
            return levels
        sizes = {axis: calibration.sizes.get(axis, 1) * factor for axis, factor in factors.items()}
        for axis in factors:
            if left[axis] > 1 and sizes[axis] < 1.5 * max(sizes["Y"], sizes["X"]):
                factors[axis] *= 2
        if levels[-1] == [factors.get(axis, 1) for axis in layout.axes]:
            return levels


def _multiscale(
    axes: str, calibration: Calibration, factors: list[list[int]], shifted: bool
) -> dict[str, Any]:
    described = []
    for letter in axes:
        axis = {"name": letter.lower(), "type": {"T": "time", "C": "channel"}.get(letter, "space")}
        if letter == "T" and calibration.frame_interval:
            axis["unit"] = "second"
        if letter in calibration.sizes and calibration.unit:
            axis["unit"] = LENGTHS[calibration.unit][1]
        described.append(axis)
    sizes = calibration.sizes | {"T": calibration.frame_interval or 1.0}
    steps = [sizes.get(letter, 1.0) for letter in axes]
    datasets = []
    for level, row in enumerate(factors):
        scale = [step * factor for step, factor in zip(steps, row, strict=True)]
        transforms = [{"type": "scale", "scale": scale}]
        if level and shifted:
            shift = [(coarse - fine) / 2 for coarse, fine in zip(scale, steps, strict=True)]
            transforms.append({"type": "translation", "translation": shift})
        datasets.append({"path": str(level), "coordinateTransformations": transforms})
    return {"version": "0.4", "name": "image", "axes": described, "datasets": datasets}
