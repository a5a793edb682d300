"""Cells that are brighter than their surroundings throughout, or darker."""

import math
from dataclasses import dataclass

import numpy as np

from napari_curvature.methods.cells.regions import (
    Partition,
    contacts_of,
    ellipse_fill,
    greatest,
    hills,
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
    vignetted: bool = False
    """Whether what fills a corner or lines a side is the field's edge."""


LOOKS = {
    "body": Look(cut=0.37, faintest=0.02, carving=0.3, hole=1.0, signs=Signs()),
    # Transmitted light shows all dust, and only a faint line between cells that lie close.
    "dark": Look(
        cut=0.3,
        faintest=0.12,
        carving=0.7,
        hole=0.45,
        signs=Signs(crease=6.0, size=0.0, grain=0.3, deepest=0.47, furrow=3.0),
        vignetted=True,
    ),
}


def find_bodies(
    values: np.ndarray, scale: Scale, noise: float, gaps: np.ndarray | None, look: Look
) -> Partition:
    """The two-phase model of total curvature, with a threshold that follows each cell."""
    width = scale.width_for(noise, 0.06, max(0.06, 0.5 / scale.finest), 0.3)
    floor = max(3 * noise * scale.noise_after(width), look.faintest)
    coarse = scale.blur(values, max(0.25, width))
    ground = scale.opening(coarse, _GROUND_REACH, endless=look.vignetted)
    height = scale.blur(values, width) - ground
    peak = _nearby_peak(coarse - ground, scale, floor)
    carved = height + look.carving * np.minimum(height - scale.blur(height, 0.4), 0)
    evidence = (carved - np.maximum(look.cut * peak, floor)) / np.maximum(peak, 2 * floor)
    margin = abs(evidence) + 1e-3
    inside = Boundary().solve(evidence, 0.03 * scale.finest, scale.ratios)
    inside = _fill_holes(inside, look.hole * math.pi * math.prod(scale.radii[-2:]))
    if gaps is not None:
        inside &= ~gaps
    labels = split_cells(inside, height, peak, scale, look.signs)
    is_cell = _plausible(labels, height, scale)
    return Partition(labels, is_cell, np.arange(len(is_cell)) > 0, -height, margin)


def _nearby_peak(height: np.ndarray, scale: Scale, floor: float) -> np.ndarray:
    """The greatest height within a radius, unless that is a far brighter neighbour's."""
    own = hills(height, height > floor / 2, scale.ratios)
    summits = greatest(own, height, own.max() + 1)
    summits[0] = np.inf
    return np.minimum(scale.blur(scale.highest(height, 1), 0.2), 2 * summits[own])


def _fill_holes(inside: np.ndarray, largest: float) -> np.ndarray:
    """Plane by plane, since a nucleolus may reach through a flat nucleus."""
    from scipy import ndimage  # Slow to import.

    neighbours = ndimage.generate_binary_structure(inside.ndim, 1)
    if inside.ndim == 3:
        neighbours[[0, 2]] = False
    holes = ndimage.label(~inside, neighbours)[0]
    return inside | ((totals(holes) < largest) & ~on_border(holes, (-2, -1)))[holes]


def _plausible(labels: np.ndarray, height: np.ndarray, scale: Scale) -> np.ndarray:
    """A cell may be dim, soft-edged, small or ragged. What is several of these is no cell."""
    moments = moments_of(labels)
    sizes = np.maximum(moments[:, 0, 0], 1)
    mean = np.maximum(totals(labels, height) / sizes, 1e-6)
    sharpness = _edge_slope(labels, scale.blur(height, 0.15), scale) / mean
    whole = sizes / scale.volume * np.where(on_border(labels, range(labels.ndim)), 2, 1)
    doubt = (
        -np.log(np.clip(mean / 0.9, 0.19, 1))
        - np.log(np.clip(sharpness, 0.1, 1.5))
        - 1.8 * np.log(np.minimum(whole ** (2 / labels.ndim) / 0.7, 1))
        + 8 * np.clip(1 - ellipse_fill(moments, labels.ndim) ** (2 / labels.ndim), 0, 0.15)
    )
    return (doubt < 1.7) & (moments[:, 0, 0] > 0)


def _edge_slope(labels: np.ndarray, height: np.ndarray, scale: Scale) -> np.ndarray:
    """Each label's fall per radius across its free outline; infinite if it has none."""
    first, second = contacts_of(labels)
    inner, outer = np.r_[first, second], np.r_[second, first]
    free = labels.flat[outer] == 0
    inner, outer = inner[free], outer[free]
    # A step across thick planes is longer.
    between_planes = abs(inner - outer) >= math.prod(labels.shape[-2:])
    per_radius = np.where(between_planes, scale.radii[0], math.sqrt(math.prod(scale.radii[-2:])))
    falls = (height.flat[inner] - height.flat[outer]) * per_radius
    owner, count = labels.flat[inner], labels.max() + 1
    faces = np.bincount(owner, minlength=count)
    return np.where(faces, np.bincount(owner, falls, count) / np.maximum(faces, 1), np.inf)
