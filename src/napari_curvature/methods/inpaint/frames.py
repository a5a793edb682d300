"""Temporal inpainting, ours: `fill + weight * (neighbours - the neighbours' own fill)`.

The neighbours are put through the same holes. What filling gets wrong in them is taken to be wrong
in the frame too, as far as the two resemble each other around the hole.
"""

import math
from collections.abc import Sequence

import numpy as np

from napari_curvature.kernels.gaussian import gaussian_smooth

REACH = 3
"""In frames."""
# A neighbour's pixel that was itself filled counts only where no frame in reach has a real one.
_FILLED_WEIGHT = 1e-3
# Errors of filling are finer than what is compared, and so less alike between frames.
_CORRELATION_POWER = 3
# In finest voxels: resemblance is judged between two blurs, over a third.
_BAND, _POOLING, _TRUNCATE = (0.7, 3.0), 7.0, 3


def halo(ratios: Sequence[float]) -> tuple[int, ...]:
    return tuple(math.ceil(_TRUNCATE * (_BAND[1] + _POOLING) * ratio) + 1 for ratio in ratios)


def between_neighbours(filled: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Each frame as the nearest sound frames before and after would have it. Time comes first."""
    mask = np.broadcast_to(mask, filled.shape)
    total, weights = np.zeros_like(filled), np.zeros_like(filled)
    for step in (1, -1):
        movie, masks, sums, sum_weights = (a[::step] for a in (filled, mask, total, weights))
        unseen = np.ones(filled.shape, bool)
        for lag in range(1, REACH + 1):
            present = ~np.isnan(movie[:-lag])
            weight = np.where(masks[:-lag], _FILLED_WEIGHT, 1).astype(filled.dtype) / lag
            weight *= present & unseen[lag:]
            sums[lag:] += weight * np.where(present, movie[:-lag], 0)
            sum_weights[lag:] += weight
            unseen[lag:] &= masks[:-lag] | ~present
    with np.errstate(invalid="ignore"):
        return total / weights


def borrow(
    filled: np.ndarray,
    mask: np.ndarray,
    neighbours: np.ndarray,
    refilled: np.ndarray,
    lost: np.ndarray,
    *,
    ratios: Sequence[float],
) -> np.ndarray:
    """`refilled` is `neighbours` filled through this frame's holes. A `lost` frame has no data."""
    if lost.any():
        return neighbours
    usable = np.isfinite(filled) & np.isfinite(refilled)
    holes = mask & usable & np.isfinite(neighbours)
    if not holes.any():
        return filled

    def blur(values: np.ndarray, width: float) -> np.ndarray:
        widths = [width * ratio for ratio in ratios]
        return gaussian_smooth(np.asarray(values, float), widths, _TRUNCATE)

    def detail(values: np.ndarray) -> np.ndarray:
        values = np.where(usable, values, 0)
        fine, coarse = (blur(values, w) / np.maximum(blur(usable, w), 1e-30) for w in _BAND)
        return np.where(usable & ~mask, fine - coarse, 0)

    own, other = detail(filled), detail(refilled)
    shared, power = blur(own * other, _POOLING), blur(own * own + other * other, _POOLING) / 2
    # Deep in a hole there is no evidence, and nothing better than the neighbours.
    correlation = np.divide(shared, power, out=np.ones_like(power), where=power > 0).clip(0, 1)
    weight = correlation**_CORRELATION_POWER
    borrowed = filled + weight * (neighbours - refilled)
    # No value leaves the range that the two sources span there.
    borrowed = np.clip(borrowed, np.fmin(filled, neighbours), np.fmax(filled, neighbours))
    return np.where(holes, borrowed, filled)
