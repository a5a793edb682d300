"""Padding and hot pixels in a sample that may count single photons, and so be full of zeros."""

from collections.abc import Sequence

import numpy as np

from napari_curvature.engine.arrays import float_dtype
from napari_curvature.methods.flaws import Flaws, find_flaws
from napari_curvature.methods.hot_pixels import hot_level
from napari_curvature.methods.padding import zeros_are_padding

# Dead pixels are rarer than this among the pixels that are not zero.
_MOST_LONE_ZEROS = 0.002


def is_padded(planes: Sequence[np.ndarray]) -> bool:
    return not _zeros_are_counts(planes) and zeros_are_padding(planes)


def read_flaws(planes: Sequence[np.ndarray]) -> Flaws:
    if not _zeros_are_counts(planes):
        return find_flaws(planes)
    return Flaws(hot_level=hot_level([plane.astype(float_dtype(plane.dtype)) for plane in planes]))


def _zeros_are_counts(planes: Sequence[np.ndarray]) -> bool:
    """Zeros scattered among the data are data. Tracing their outlines would also take long."""
    lit = [plane != 0 for plane in planes]
    lone = sum(np.count_nonzero(one[:, :-2] & ~one[:, 1:-1] & one[:, 2:]) for one in lit)
    return bool(lone > _MOST_LONE_ZEROS * sum(map(np.count_nonzero, lit)))
