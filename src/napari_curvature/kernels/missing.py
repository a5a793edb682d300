"""Finding voxels that are NaN or infinite, and standing in for them."""

from collections.abc import Sequence

import numpy as np

from napari_curvature.kernels.gaussian import gaussian_smooth
from napari_curvature.kernels.jit import kernel


def find_missing(block: np.ndarray) -> np.ndarray | None:
    """A mask of the voxels that are not finite, or None if all are."""
    if block.dtype.kind != "f":
        return None
    plain = block.flags.carray and block.dtype in (np.float32, np.float64)
    if plain and block.ndim == 2 and _all_finite(block):
        return None
    finite = np.isfinite(block)
    return None if finite.all() else ~finite


@kernel
def _all_finite(values: np.ndarray) -> bool:
    """For contiguous native floats, without the mask that NumPy would make."""
    flat, others = values.reshape(-1), np.int32(0)
    for i in range(flat.size):
        others = np.int32(others | (flat[i] - flat[i] != 0))
    return not others


def finite_range(values: np.ndarray) -> tuple[float, float]:
    """The least and the greatest finite value. If there is none, they are inf and -inf."""
    if values.size and np.isfinite(ends := (values.min(), values.max())).all():
        return float(ends[0]), float(ends[1])
    known = values[np.isfinite(values)]
    return finite_range(known) if known.size else (np.inf, -np.inf)


def mark_missing(values: np.ndarray, source: np.dtype) -> bool:
    """Make each voxel that is not finite NaN, in place, and say whether there was one."""
    missing = find_missing(values) if source.kind == "f" else None
    if missing is not None:
        values[missing] = np.nan
    return missing is not None


def fill_from_neighbours(values: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Give each missing voxel the mean of its known neighbours, or NaN if it has none."""
    values = np.ascontiguousarray(values)
    shape = (-1, *values.shape[-2:])
    _fill(values.reshape(shape), np.ascontiguousarray(missing).reshape(shape))
    return values


def smooth_into_holes(
    values: np.ndarray, missing: np.ndarray, ratios: Sequence[float]
) -> np.ndarray:
    """A copy in which missing voxels hold a weighted mean of the known ones nearby, or 0."""
    widths = [2 * max(ratio, 0.25) for ratio in ratios]
    total = gaussian_smooth(np.where(missing, 0, values), widths)
    weight = gaussian_smooth((~missing).astype(values.dtype), widths)
    return np.where(missing, total / np.maximum(weight, 1e-30), values)


def widen(mask: np.ndarray, distance: int = 1) -> np.ndarray:
    """`mask` and all voxels within `distance` of it along every axis."""
    for axis in range(mask.ndim):
        source, mask = np.moveaxis(mask, axis, 0), mask.copy()
        target = np.moveaxis(mask, axis, 0)
        for shift in range(1, distance + 1):
            target[shift:] |= source[:-shift]
            target[:-shift] |= source[shift:]
    return mask


def bounding_box(mask: np.ndarray, margins: Sequence[int]) -> tuple[slice, ...]:
    """Around the True voxels, of which there must be some."""
    box = []
    for axis, margin in enumerate(margins):
        used = np.flatnonzero(mask.any(axis=tuple(a for a in range(mask.ndim) if a != axis)))
        box.append(slice(max(int(used[0]) - margin, 0), int(used[-1]) + 1 + margin))
    return tuple(box)


@kernel
def _fill(values: np.ndarray, missing: np.ndarray) -> None:
    depth, height, width = values.shape
    for z, y, x in np.ndindex(depth, height, width):
        if not missing[z, y, x]:
            continue
        total, count = 0.0, 0
        for i in range(max(z - 1, 0), min(z + 2, depth)):
            for j in range(max(y - 1, 0), min(y + 2, height)):
                for k in range(max(x - 1, 0), min(x + 2, width)):
                    if not missing[i, j, k]:
                        total += values[i, j, k]
                        count += 1
        values[z, y, x] = total / count if count else np.nan
