"""Separable Gaussian smoothing with a replicated border: SciPy's result, from vectorised loops."""

import math
from collections.abc import Iterable

import numpy as np

from napari_curvature.kernels.jit import inline, kernel


def gaussian_radius(sigma: float) -> int:
    return int(4 * sigma + 0.5)


def gaussian_smooth(values: np.ndarray, sigmas: Iterable[float]) -> np.ndarray:
    """Smooth the contiguous float array `values`, which is overwritten. `sigmas` are in voxels."""
    spare = np.empty_like(values)
    for axis, sigma in enumerate(sigmas):
        if not gaussian_radius(sigma):
            continue
        taps = np.exp(-0.5 * (np.arange(gaussian_radius(sigma) + 1) / sigma) ** 2)
        taps = (taps / (2 * taps.sum() - taps[0])).astype(values.dtype)
        if axis == values.ndim - 1:
            _along_rows(values.reshape(-1, values.shape[-1]), taps)
        else:
            shape = (math.prod(values.shape[:axis]), values.shape[axis], -1)
            _across_rows(values.reshape(shape), spare.reshape(shape), taps)
            values, spare = spare, values
    return values


@inline
def _add_pair(out: np.ndarray, before: np.ndarray, after: np.ndarray, tap: float) -> None:
    for x in range(out.size):
        out[x] += tap * (before[x] + after[x])


@kernel
def _across_rows(u: np.ndarray, out: np.ndarray, taps: np.ndarray) -> None:
    count, length, width = u.shape
    for i in range(count):
        # Strips narrow enough for all the rows of one sum to stay in the first-level cache.
        for start in range(0, width, 256):
            strip = slice(start, start + 256)
            for j in range(length):
                row, centre = out[i, j, strip], u[i, j, strip]
                for x in range(row.size):
                    row[x] = taps[0] * centre[x]
                for k in range(1, taps.size):
                    before, after = max(j - k, 0), min(j + k, length - 1)
                    _add_pair(row, u[i, before, strip], u[i, after, strip], taps[k])


@kernel
def _along_rows(u: np.ndarray, taps: np.ndarray) -> None:
    radius, width = taps.size - 1, u.shape[1]
    line = np.empty(width + 2 * radius, u.dtype)
    middle = line[radius:]
    for y in range(u.shape[0]):
        row = u[y]
        for k in range(radius):
            line[k], middle[width + k] = row[0], row[width - 1]
        for x in range(width):
            middle[x] = row[x]
            row[x] *= taps[0]
        for k in range(1, taps.size):
            _add_pair(row, line[radius - k :], line[radius + k :], taps[k])
