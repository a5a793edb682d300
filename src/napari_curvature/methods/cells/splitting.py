"""Splitting a mask where cells touch, while a lobed or grainy cell stays whole."""

from dataclasses import dataclass

import numpy as np

from napari_curvature.methods.cells.regions import (
    Borders,
    ellipse_fill,
    greatest,
    hills,
    join_regions,
    moments_of,
    regrouped,
    totals,
)
from napari_curvature.methods.cells.scale import Scale

# A part below this share of a cell's section, or of its radius, is a bleb or an arm.
_SMALL, _THIN = 0.22, 0.35
# In voxels, how deep a mask's rim is; and in radii, how deep its core lies.
_RIM, _CORE = 1.5, 0.4
# In radii: a crease shows in the first blur and not in the second. It is measured against at least
# this share of the cell's height, or the noise at its foot would be creases.
_CREASE_BLURS, _LEAST_AROUND = (0.1, 0.2), 0.3
# A cell bulges, so its own crease is below 0 by about this much.
_BULGE = 0.033
# In radii: the blur that leaves one summit in a lobe, and the one that finds dents between cells.
_DEPTH_BLUR, _DENT_BLUR = 0.15, 0.45
# In typical cells: a larger union is no further sign of two.
_LARGE = 3
# Size and a level top are no signs of two cells where some cells are giants: in their broad
# parts, a border counts this much less.
_IN_GIANTS = 0.4


@dataclass(frozen=True)
class Signs:
    """What each sign of two cells counts for. A border stays if they add up to 1."""

    neck: float = 2.0
    """It is narrower than both parts."""
    dents: float = 4.0
    """The outline curves inward at all its ends. A lone dent only marks a lobe."""
    crease: float = 20.0
    """A dark line runs along it."""
    valley: float = 0.0
    """It is darker than both parts."""
    step: float = 0.4
    """The parts differ in brightness."""
    ellipses: float = 1.7
    """The parts are nearer to ellipses than their union is."""
    size: float = 0.27
    """Their union is larger than a typical cell."""
    grain: float = 0.035
    """Texture of this depth inside the parts halves what a crease counts for."""
    deepest: float = 2.0
    """In radii: further in than this, the outline says little about where cells meet."""
    furrow: float = 0.67
    """How strongly creases draw the borders to them."""


def split_cells(
    inside: np.ndarray,
    height: np.ndarray,
    peak: np.ndarray,
    scale: Scale,
    signs: Signs,
    *,
    giants: bool = False,
) -> np.ndarray:
    """Cut `inside` into more parts than there are cells, and join them again."""
    if inside.all() or not inside.any():
        return inside.astype(np.int32)
    depth = scale.depth(inside)
    rim, core = depth <= _RIM / scale.finest, depth > _CORE
    broad = _broad_parts(depth, scale) if giants else None
    depth = signs.deepest * np.tanh(depth / signs.deepest)
    around = np.maximum(scale.blur(height, _CREASE_BLURS[1]), _LEAST_AROUND * abs(peak) + 1e-6)
    crease = 1 - scale.blur(height, _CREASE_BLURS[0]) / around
    labels = hills(scale.blur(depth, _DEPTH_BLUR) - signs.furrow * crease, inside, scale.ratios)
    # A blurred mask exceeds a half on its outline in proportion to the curvature inward.
    dent = scale.blur(inside, _DENT_BLUR) - 0.5
    moments = moments_of(labels)
    depths = greatest(labels[inside], depth[inside], len(moments))
    sums = np.stack([totals(labels, v) for v in (height, abs(crease) * core, core)], axis=1)

    def division(borders: Borders, owner: np.ndarray) -> np.ndarray:
        pair = np.stack([borders.low, borders.high])
        shapes = regrouped(owner, moments)
        sizes = shapes[:, 0, 0][pair]
        light, texture, cores = regrouped(owner, sums).T[:, pair]
        means = np.maximum(light / sizes, 1e-6)
        thinner = greatest(owner, depths, len(shapes))[pair].min(axis=0)
        waist = greatest(borders.which, borders.along(depth), len(thinner))
        grain = texture.sum(axis=0) / np.maximum(cores.sum(axis=0), 1) / signs.grain
        apart = ellipse_fill(shapes, inside.ndim)[pair].mean(axis=0)
        joined = ellipse_fill(shapes[pair].sum(axis=0), inside.ndim)
        # As areas, so that the same signs serve in 2D and 3D.
        areas = (np.stack([sizes.min(axis=0), sizes.sum(axis=0)]) / scale.volume) ** (
            2 / inside.ndim
        )
        score = (
            signs.neck * (1 - waist / thinner)
            + signs.dents * _least_at_ends(borders, dent, rim)
            + signs.crease * (borders.mean(crease) + _BULGE) / (1 + grain**2)
            + signs.valley * (1 - borders.mean(height) / means.min(axis=0))
            + signs.step * (1 - means.min(axis=0) / means.max(axis=0))
            + signs.ellipses * (apart - joined + (1 - joined) / 2) * 2 / inside.ndim
            + signs.size * np.log(np.minimum(areas[1], _LARGE))
        )
        if broad is not None:
            score *= 1 - _IN_GIANTS * borders.mean(broad)
        return score * np.minimum(areas[0] / _SMALL, 1) * np.minimum(thinner / _THIN, 1) ** 2

    return join_regions(labels, division, (0.0, 0.5, 1.0))


def _broad_parts(depth: np.ndarray, scale: Scale) -> np.ndarray:
    """What lies in a ball of two radii that fits inside the mask."""
    if depth.max() <= 2:
        return np.zeros(depth.shape)
    return 1.0 * (scale.depth(depth <= 2) < 2)


def _least_at_ends(borders: Borders, values: np.ndarray, rim: np.ndarray) -> np.ndarray:
    """The mean less the deviation where each border meets the outline: of two ends, the lesser."""
    ends = rim.ravel()[borders.contacts.first] | rim.ravel()[borders.contacts.second]
    count, there = np.maximum(borders.total(ends), 1), borders.along(values) * ends
    mean = borders.total(there) / count
    return mean - np.sqrt(np.maximum(borders.total(there**2) / count - mean**2, 0))
