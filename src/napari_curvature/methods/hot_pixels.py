"""Lone pixels far brighter than anything else that the image shows."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

# In spans of the rest of the image. Noise and diffraction-limited spots stay below it.
_LEAST_LEAP = 2.0
_NEIGHBOURS = [step for step in itertools.product((-1, 0, 1), repeat=2) if any(step)]


def hot_level(planes: Sequence[np.ndarray]) -> float:
    """The value above which a lone pixel is hot, from float planes that are NaN where missing."""
    low, high = math.inf, -math.inf
    for plane in planes:
        # The darkest of three pixels that touch: lines pass, single pixels and pairs do not.
        centre = plane[1:-1, 1:-1]
        first, second = np.full((2, *centre.shape), -np.inf, plane.dtype)
        for y, x in _NEIGHBOURS:
            other = plane[1 + y :, 1 + x :][: centre.shape[0], : centre.shape[1]]
            np.fmax(second, np.minimum(first, other), out=second)
            np.fmax(first, other, out=first)
        shared = np.minimum(centre, second)
        known = np.isfinite(shared)
        low = min(low, float(centre.min(where=known, initial=np.inf)))
        high = max(high, float(shared.max(where=known, initial=-np.inf)))
    return high + _LEAST_LEAP * (high - low) if high > low else math.inf


def cool_hot_pixels(values: np.ndarray, level: float) -> None:
    """Give each lone pixel or pair above `level` the median of its neighbours in the plane."""
    above = values > level
    if not above.any():
        return
    *outer, rows, columns = where = np.nonzero(above)
    padded = np.pad(values, [(0, 0)] * len(outer) + [(1, 1)] * 2, constant_values=np.nan)
    around = np.sort([padded[(*outer, rows + 1 + y, columns + 1 + x)] for y, x in _NEIGHBOURS], 0)
    known, each = np.isfinite(around).sum(axis=0), np.arange(len(rows))
    median, second = around[(known - 1) // 2, each], around[np.maximum(known - 2, 0), each]
    # A bright object that the sample missed has bright neighbours.
    lone = second - median < (values[where] - median) / 4
    lone &= median < level
    values[tuple(index[lone] for index in where)] = median[lone]
