"""Separable Gaussian smoothing with a replicated border: SciPy's result, from vectorised loops."""

import math
from collections.abc import Iterable

import numpy as np

from napari_curvature.kernels.jit import inline, kernel
from napari_curvature.kernels.runs import at


def gaussian_radius(sigma: float, truncate: float = 4) -> int:
    return int(truncate * sigma + 0.5)


def gaussian_smooth(values: np.ndarray, sigmas: Iterable[float], truncate: float = 4) -> np.ndarray:
    """Smooth the contiguous float array `values`, which is overwritten. `sigmas` are in voxels."""
    spare = np.empty_like(values)
    for axis, sigma in enumerate(sigmas):
        if not (radius := gaussian_radius(sigma, truncate)):
            continue
        taps = np.exp(-0.5 * (np.arange(radius + 1) / sigma) ** 2)
        # The loops take the taps two at a time. A repeat of the last, halved, evens their number.
        distances = np.minimum(np.arange(radius + 1 + radius % 2), radius)
        taps = (taps / (2 * taps.sum() - taps[0]) / np.bincount(distances))[distances]
        taps = taps.astype(values.dtype)
        if axis == values.ndim - 1:
            line = np.empty(values.shape[-1] + 2 * radius, values.dtype)
            _along_rows(values.reshape(-1), line, taps, radius)
        else:
            length, width = values.shape[axis], math.prod(values.shape[axis + 1 :])
            _across_rows(values.reshape(-1), spare.reshape(-1), length, width, taps, radius)
            values, spare = spare, values
    return values


@kernel
def _across_rows(
    source: np.ndarray, target: np.ndarray, length: int, width: int, taps: np.ndarray, radius: int
) -> None:
    for first in range(0, len(source) // width, length):
        # Strips narrow enough for all the rows of one sum to stay in the first-level cache.
        for start in range(first * width, (first + 1) * width, 256):
            size = min(256, (first + 1) * width - start)
            for j in range(length):
                p = start + j * width
                for x in range(size):
                    target[np.uintp(p + x)] = taps[0] * at(source, p, x)
                for k in range(1, taps.size, 2):
                    far = min(k + 1, radius)
                    before = p - min(k, j) * width, p - min(far, j) * width
                    room = length - 1 - j
                    after = p + min(k, room) * width, p + min(far, room) * width
                    _add_pairs(target, p, size, source, before, after, taps[k], taps[k + 1])


@kernel
def _along_rows(values: np.ndarray, line: np.ndarray, taps: np.ndarray, radius: int) -> None:
    width = len(line) - 2 * radius
    for p in range(0, len(values), width):
        for k in range(radius):
            line[k], line[radius + width + k] = values[p], values[p + width - 1]
        for x in range(width):
            line[np.uintp(radius + x)] = at(values, p, x)
            values[np.uintp(p + x)] *= taps[0]
        for k in range(1, taps.size, 2):
            far = min(k + 1, radius)
            before, after = (radius - k, radius - far), (radius + k, radius + far)
            _add_pairs(values, p, width, line, before, after, taps[k], taps[k + 1])


@inline
def _add_pairs(
    out: np.ndarray,
    p: int,
    size: int,
    u: np.ndarray,
    before: tuple[int, int],
    after: tuple[int, int],
    near: float,
    far: float,
) -> None:
    for x in range(size):
        out[np.uintp(p + x)] += near * (at(u, before[0], x) + at(u, after[0], x)) + far * (
            at(u, before[1], x) + at(u, after[1], x)
        )
