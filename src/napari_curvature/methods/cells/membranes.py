"""Cells that are the insides of bright rims or walls."""

import math
from functools import reduce

import numpy as np

from napari_curvature.engine.blocks import grow
from napari_curvature.kernels.missing import widen
from napari_curvature.methods.cells.regions import (
    Borders,
    Partition,
    ellipse_fill,
    greatest,
    hills,
    join_regions,
    moments_of,
    on_border,
    totals,
)
from napari_curvature.methods.cells.scale import Scale

# A wall rises this share of the highest one nearby, and of a typical one at the least.
_WALL, _FAINTEST_WALL = 0.12, 0.06
# In typical cells: what is larger, and open to the border, is the space around the cells.
_LARGEST = 9.0
# In radii: walls between cells are smoothed over this much.
_SMOOTHING = 0.1


def _straightened(labels: np.ndarray, is_cell: np.ndarray, scale: Scale) -> np.ndarray:
    """Where a wall is faint, the flood follows the noise. So cells that meet vote on the voxels
    between them. An outline toward the background, which may have blebs, stays."""
    from scipy import ndimage  # Slow to import.

    cells = labels * is_cell[labels]
    result, strongest = labels.copy(), np.zeros(labels.shape, np.float32)
    reach = [math.ceil(2 * _SMOOTHING * scale.finest * ratio) for ratio in scale.ratios]
    for label, box in enumerate(ndimage.find_objects(cells), 1):
        if box is not None:
            box = grow(box, reach, labels.shape)
            share = scale.blur((cells[box] == label).astype(np.float32), _SMOOTHING)
            wins = (share > strongest[box]) & (cells[box] > 0)
            result[box][wins], strongest[box][wins] = label, share[wins]
    return result


def find_insides(
    values: np.ndarray, scale: Scale, noise: float, gaps: np.ndarray | None
) -> Partition:
    """Flood every hollow, then open each border that is no wall on average.

    The average is what closes a rim with gaps, such as a string of nuclear pores.
    """
    # A closed surface has far more places to leak than a closed line.
    width = scale.width_for(
        noise, 0.04 if values.ndim == 2 else 0.02, max(0.025, 1 / scale.finest), 0.2
    )
    smooth = scale.blur(values, width)
    walls = smooth - scale.opening(smooth, 0.4)
    nearby = scale.blur(scale.highest(walls, 0.5), 0.2)
    least = np.maximum(_WALL * nearby, max(_FAINTEST_WALL, 1.5 * noise * scale.noise_after(width)))
    labels = hills(-smooth, np.ones(values.shape, bool) if gaps is None else ~gaps, scale.ratios)
    sizes, light = totals(labels), totals(labels, walls)

    def division(borders: Borders, owner: np.ndarray) -> np.ndarray:
        size = np.bincount(owner, sizes)
        mean = np.bincount(owner, light) / np.maximum(size, 1)
        rise = borders.mean(walls) - np.maximum(mean[borders.low], mean[borders.high])
        # A pinhole does not open a wall, so a region's shorter borders stay shut.
        smaller, length = borders.smaller(size), borders.total().astype(float)
        longest = greatest(np.r_[borders.low, borders.high], np.tile(length, 2), len(size))
        return np.where(length < 0.25 * longest[smaller], np.inf, rise / borders.mean(least))

    labels = join_regions(labels, division, (0.3, 0.6, 1.0))
    moments = moments_of(labels)
    size = moments[:, 0, 0] / scale.volume
    fill = ellipse_fill(moments, values.ndim) ** (2 / values.ndim)
    open_ended = on_border(labels, range(values.ndim))
    if gaps is not None:
        open_ended[labels[widen(gaps)]] = True
    around = open_ended & ((size > _LARGEST) | ((fill < 0.7) & (size > 1)))
    around[reduce(np.intersect1d, (labels.take(end, a) for end in (0, -1) for a in (-2, -1)))] = (
        True
    )
    # The walls of a gap between round cells curve away from it.
    gap = ((fill < 0.75) & open_ended) | ((fill < 0.8) & (size < 0.5))
    is_cell = ~around & ~gap & (size > 0.1**values.ndim) & (np.count_nonzero(size) > 1)
    labels = _straightened(labels, is_cell, scale)
    return Partition(labels, is_cell, ~around & (size > 0), smooth, np.ones_like(smooth))
