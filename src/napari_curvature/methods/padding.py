"""Telling the zeros that stitching and registration leave from a background that is black."""

from collections.abc import Sequence

import numpy as np

# In pixels: the side of a tile, and a slanted side too long to be a chord of a cell.
_LEAST_SIDE, _LEAST_SLANTED_SIDE = 6, 40
_LEAST_LEVELS = 8


def zeros_are_padding(planes: Sequence[np.ndarray]) -> bool:
    """Whether the zeros in these planes stand for no data.

    They do if the data have many grey levels, stay clear of zero, and meet the zeros along
    straight lines. A mask has few levels, and cells that were cut out have curved outlines.
    """
    zeros = [plane == 0 for plane in planes]
    if not any(zero.all(axis=0).any() or zero.all(axis=1).any() or _corner(zero) for zero in zeros):
        return False
    data = np.concatenate(
        [p[~zero & np.isfinite(p)] for p, zero in zip(planes, zeros, strict=True)]
    )
    data = data[:: data.size // 2**16 + 1]
    if np.unique(data).size < _LEAST_LEVELS:
        return False
    low, high = np.percentile(abs(data), [5, 95])
    if low < 0.02 * high:
        return False
    straight, length = np.sum([_seams(zero) for zero in zeros], axis=0)
    return bool(straight >= 0.8 * length)


def _corner(zero: np.ndarray) -> bool:
    ends = slice(2), slice(-2, None)
    return any(zero[rows, columns].all() for rows in ends for columns in ends)


def _seams(zero: np.ndarray) -> tuple[float, float]:
    """The length of the straight parts of the zeros' outline, and that of all of it."""
    from scipy import ndimage  # Slow to import.
    from skimage.measure import approximate_polygon, find_contours

    if min(zero.shape) < 2 or zero.all() or not zero.any():
        return 0.0, 0.0
    outside = zero & ~ndimage.binary_fill_holes(~zero)
    slanted = max(_LEAST_SLANTED_SIDE, 0.3 * np.sqrt(np.count_nonzero(~zero)))
    straight = length = 0.0
    for contour in find_contours(outside, 0.5):
        if len(contour) < 2 * _LEAST_SIDE:
            continue
        sides = abs(np.diff(approximate_polygon(contour, 1.5), axis=0))
        lengths = np.hypot(*sides.T)
        upright = (sides.min(axis=1) <= 1) & (lengths >= _LEAST_SIDE)
        # A seam may only clip a corner of the plane.
        straight += lengths[upright | (lengths >= slanted) | (len(sides) == 1)].sum()
        length += lengths.sum()
    return straight, length
