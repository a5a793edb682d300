"""Cells that are brighter than their surroundings throughout, or darker."""

import math
from dataclasses import dataclass

import numpy as np

from napari_curvature.methods.cells.regions import (
    Borders,
    Partition,
    contacts_of,
    ellipse_fill,
    filled,
    greatest,
    hills,
    join_regions,
    moments_of,
    on_border,
    totals,
)
from napari_curvature.methods.cells.scale import Scale
from napari_curvature.methods.cells.splitting import Signs, split_cells
from napari_curvature.methods.segment.model import Boundary

# In radii: what is wider than twice this is background.
_GROUND_REACH = 3.0


@dataclass(frozen=True)
class Look:
    cut: float
    """The outline's height, as a share of the cell's own."""
    faintest: float
    """The lowest outline, as a share of a typical cell's height."""
    carving: float
    """How much a hollow counts against being inside."""
    hole: float
    """Holes up to this share of a cell's section are filled."""
    signs: Signs
    dimmest: float = 0.0
    """The least mean height of a cell, as a share of a typical one's."""
    arms: float = 0.0
    """If above 0, what is thin and stands out this much is inside, however dark its cell is."""
    vignetted: bool = False
    """Whether what fills a corner or lines a side is the field's edge."""


LOOKS = {
    "body": Look(cut=0.37, faintest=0.02, carving=0.3, hole=1.0, signs=Signs()),
    # Transmitted light shows all dust, and only a faint line between cells that lie close.
    "dark": Look(
        cut=0.33,
        faintest=0.1,
        carving=1.0,
        hole=0.32,
        signs=Signs(
            dents=2.0,
            crease=8.7,
            valley=0.9,
            ellipses=1.5,
            size=0.0,
            grain=0.2,
            deepest=0.66,
            furrow=2.4,
        ),
        dimmest=0.45,
        arms=0.06,
        vignetted=True,
    ),
}


def find_bodies(
    values: np.ndarray,
    scale: Scale,
    noise: float,
    gaps: np.ndarray | None,
    look: Look,
    giant: float = 0.0,
) -> Partition:
    """The two-phase model of total curvature, with a threshold that follows each cell.

    `giant` is the size of the widest cell, in typical ones, if it is far above 1.
    """
    reach = max(_GROUND_REACH, 1.2 * giant)
    width = scale.width_for(noise, 0.06, max(0.06, 0.5 / scale.finest), 0.3)
    left = noise * scale.noise_after(width)
    floor = max(3 * left, look.faintest)
    coarse = scale.blur(values, max(0.25, width))
    ground = scale.opening(coarse, reach, endless=look.vignetted)
    smooth = scale.blur(values, width)
    if look.vignetted:
        # The field's edge is sharper than the coarse image has it.
        ground = np.maximum(ground, scale.opening(smooth, reach, endless=True))
    height = smooth - ground
    peak = _nearby_peak(coarse - ground, scale, floor)
    carved = height + look.carving * np.minimum(height - scale.blur(height, 0.4), 0)
    evidence = (carved - np.maximum(look.cut * peak, floor)) / np.maximum(peak, 2 * floor)
    if look.arms:
        least = max(look.arms, 10 * left)
        thin = height - np.maximum(scale.opening(height, 0.4), 0)
        evidence = np.where(thin > least, np.maximum(evidence, thin / least - 1), evidence)
    margin = abs(evidence) + 1e-3
    inside = Boundary(iterations=8).solve(evidence, 0.03 * scale.finest, scale.ratios)
    if look.vignetted:
        # A cell against the wall of a well fades into it, which leaves a notch.
        by_wall = scale.highest(ground, 1.5) > 0.8
        inside |= by_wall & (height > left) & (scale.blur(inside, 0.7) > 0.3)
    inside = filled(inside, look.hole * scale.section)
    if gaps is not None:
        inside &= ~gaps
    labels = split_cells(inside, height, peak, scale, look.signs, giants=giant > 0)
    is_cell = _plausible(labels, height, scale, look.dimmest)
    if look.arms:
        labels, is_cell = _attach_arms(labels, is_cell)
    return Partition(labels, is_cell, np.arange(len(is_cell)) > 0, -height, margin)


def _attach_arms(labels: np.ndarray, is_cell: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What is no cell by itself becomes part of one that it touches."""

    def division(borders: Borders, owner: np.ndarray) -> np.ndarray:
        cells = np.bincount(owner, is_cell) > 0
        return 1.0 * (cells[borders.low] & cells[borders.high])

    joined = join_regions(labels, division)
    return joined, totals(joined, is_cell[labels]) > 0


def _nearby_peak(height: np.ndarray, scale: Scale, floor: float) -> np.ndarray:
    """The greatest height within a radius, unless that is a far brighter neighbour's."""
    own = hills(height, height > floor / 2, scale.ratios)
    summits = greatest(own, height, own.max() + 1)
    summits[0] = np.inf
    # A hill of a cell's size is no lobe or halo of its neighbour. If dim, it sets its own level.
    alone = (totals(own, height > summits[own] / 2) > 0.7 * scale.volume) & (summits < 0.4)
    # Its side drains toward a bright neighbour, so that level holds a little beyond the hill.
    level = scale.lowest(np.where(alone, summits, np.inf)[own], 0.25)
    limit = np.minimum(2 * summits[own], np.maximum(level, height))
    return np.minimum(scale.blur(scale.highest(height, 1), 0.2), limit)


def _plausible(labels: np.ndarray, height: np.ndarray, scale: Scale, dimmest: float) -> np.ndarray:
    """A cell may be dim, soft-edged, small or ragged. What is several of these is no cell."""
    moments = moments_of(labels)
    sizes = np.maximum(moments[:, 0, 0], 1)
    mean = np.maximum(totals(labels, height) / sizes, 1e-6)
    sharpness = _edge_slope(labels, scale.blur(height, 0.15), scale) / mean
    whole = sizes / scale.volume * np.where(on_border(labels, range(labels.ndim)), 2, 1)
    usual = 0.9 if labels.ndim == 2 else _usual_at_depth(labels, mean * (whole > 0.25), scale)
    doubt = (
        -np.log(np.clip(mean / usual, 0.19, 1))
        - np.log(np.clip(sharpness, 0.1, 1.5))
        # Debris is seldom in focus, so a crisp edge makes up for much.
        - np.log(np.clip(sharpness / 1.2, 1, 1.25))
        - 1.8 * np.log(np.minimum(whole ** (2 / labels.ndim) / 0.7, 1))
        + 8 * np.clip(1 - ellipse_fill(moments, labels.ndim) ** (2 / labels.ndim), 0, 0.15)
    )
    return (doubt < 1.7) & (mean > dimmest) & (moments[:, 0, 0] > 0)


def _usual_at_depth(labels: np.ndarray, heights: np.ndarray, scale: Scale) -> np.ndarray:
    """Light fades with depth, so each label is held against the brightest in the planes nearby."""
    depth, *across = scale.radii
    slab = Scale((depth, *(6 * radius for radius in across)))
    nearby = slab.highest(heights.astype(np.float32)[labels] * (labels > 0), 1)
    return np.clip(totals(labels, nearby) / np.maximum(totals(labels), 1), 0.3, 0.9)


def _edge_slope(labels: np.ndarray, height: np.ndarray, scale: Scale) -> np.ndarray:
    """Each label's fall per radius across its free outline; infinite if it has none."""
    # Within planes only: along Z every edge is soft.
    first, second = contacts_of(labels, range(labels.ndim)[-2:])
    inner, outer = np.r_[first, second], np.r_[second, first]
    free = labels.flat[outer] == 0
    inner, outer = inner[free], outer[free]
    falls = (height.flat[inner] - height.flat[outer]) * math.sqrt(math.prod(scale.radii[-2:]))
    owner, count = labels.flat[inner], labels.max() + 1
    faces = np.bincount(owner, minlength=count)
    return np.where(faces, np.bincount(owner, falls, count) / np.maximum(faces, 1), np.inf)
