"""Separable Gaussian smoothing with a replicated border: SciPy's result, from vectorised loops."""

import functools
import math
from collections.abc import Iterable

import numpy as np

from napari_curvature.kernels.lanes import WIDTH, Memory, Variable, Whole, along, steps
from napari_curvature.kernels.unrolled import plain, vector_kernel

# So many vectors are summed at once, which keeps the processor from waiting for each sum.
_TOGETHER = 4
# Strips this narrow keep all the rows of one sum in the cache.
_STRIP = 1024


def gaussian_radius(sigma: float, truncate: float = 4) -> int:
    return int(truncate * sigma + 0.5)


def gaussian_smooth(values: np.ndarray, sigmas: Iterable[float], truncate: float = 4) -> np.ndarray:
    """A smoothed copy of a float array. `sigmas` are in voxels."""
    given = values
    values, spare = plain(values), None
    for axis, sigma in enumerate(sigmas):
        if not values.size or not (radius := gaussian_radius(sigma, truncate)):
            continue
        taps, own = _taps(float(sigma), radius, values.dtype), values is not given
        if axis == values.ndim - 1:
            out = values if own else np.empty_like(values)
            line = np.empty(values.shape[-1] + 2 * (radius + WIDTH), values.dtype)
            _along_rows(values.reshape(-1), out.reshape(-1), values.shape[-1], line, taps)
        else:
            out = np.empty_like(values) if spare is None else spare
            length, width = values.shape[axis], math.prod(values.shape[axis + 1 :])
            rows = _row_starts(length, width, radius)
            _across_rows(values.reshape(-1), out.reshape(-1), length, width, rows, taps)
            spare = values if own else None
        values = out
    return values.copy() if values is given else values


@functools.lru_cache(maxsize=64)
def _taps(sigma: float, radius: int, dtype: np.dtype) -> np.ndarray:
    """From the centre outward."""
    taps = np.exp(-0.5 * (np.arange(radius + 1) / sigma) ** 2)
    return (taps / (2 * taps.sum() - taps[0])).astype(dtype)


@functools.lru_cache(maxsize=64)
def _row_starts(length: int, width: int, radius: int) -> np.ndarray:
    """Also of the rows beyond the border."""
    return np.arange(-radius, length + radius + _TOGETHER).clip(0, length - 1) * width


@vector_kernel
def _across_rows(
    source: Memory, out: Memory, length: Whole, width: Whole, rows: Memory, taps: Memory
) -> None:
    """Rows that are summed together share what they read, as each tap hands it on to the next."""

    def sum_rows(strip: Whole, top: Whole) -> None:
        def at(y: Whole) -> Whole:
            return strip + rows.whole(y + taps.shape[0] - 1)

        own = [source[at(top + row)] for row in range(_TOGETHER)]
        sums = [Variable(taps.spread(0) * lanes) for lanes in own]
        above, below = ([Variable(lanes) for lanes in own] for _ in range(2))
        for far in steps(1, taps.shape[0]):
            before = [source[at(top - far)], *(one.get() for one in above[:-1])]
            after = [*(one.get() for one in below[1:]), source[at(top + far + _TOGETHER - 1)]]
            for row in range(_TOGETHER):
                above[row].set(before[row])
                below[row].set(after[row])
                sums[row].add(taps.spread(far) * (before[row] + after[row]))
        # Those beyond the last row land on it, before its own sum does.
        for row in reversed(range(_TOGETHER)):
            out[at(top + row)] = sums[row].get()

    for slab in steps(0, source.shape[0], length * width):
        for left in steps(0, width, _STRIP):
            for top in steps(0, length, _TOGETHER):
                for x in along(left, (left + _STRIP).at_most(width)):
                    sum_rows(slab + x, top)


@vector_kernel
def _along_rows(source: Memory, out: Memory, width: Whole, line: Memory, taps: Memory) -> None:
    radius = taps.shape[0] - 1
    centre, rest = line + radius + WIDTH, width - width % (_TOGETHER * WIDTH)

    def sum_at(start: Whole, places: list[Whole]) -> None:
        sums = [Variable(taps.spread(0) * centre[x]) for x in places]
        for far in steps(1, radius + 1):
            for x, one in zip(places, sums, strict=True):
                one.add(taps.spread(far) * (centre[x - far] + centre[x + far]))
        for x, one in zip(places, sums, strict=True):
            out[start + x] = one.get()

    for start in steps(0, source.shape[0], width):
        for x in along(0, width):
            centre[x] = source[start + x]
        for x in steps(0, radius, WIDTH):
            centre[-x - WIDTH] = source.spread(start)
            centre[width + x] = source.spread(start + width - 1)
        for x in steps(0, rest, _TOGETHER * WIDTH):
            sum_at(start, [x + number * WIDTH for number in range(_TOGETHER)])
        for x in along(rest, width):
            sum_at(start, [x])
