"""Judging a result by how its outlines sit on the image, and warning if it is likely wrong."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_curvature.engine.arrays import Array, read_regions
from napari_curvature.engine.blocks import spans
from napari_curvature.engine.grid import Grid, Region
from napari_curvature.engine.plans import split
from napari_curvature.engine.progress import run_tasks, stage
from napari_curvature.engine.remarks import caution
from napari_curvature.engine.sampling import channels
from napari_curvature.methods.cells.block import Finder, label_whole, set_to_whole
from napari_curvature.methods.cells.illumination import TILE
from napari_curvature.methods.cells.lattice import bin_means, known_box, without_gaps
from napari_curvature.methods.cells.plain import slopes
from napari_curvature.methods.cells.regions import (
    contacts_of,
    ellipse_fill,
    greatest,
    means,
    moments_of,
    on_border,
    totals,
)
from napari_curvature.methods.cells.scale import Scale

# A window that is judged is so many radii wide, and from so many voxels to so many, by number of
# dimensions. A picture under the least side is too small to judge.
_RADII, _SIDES, _LEAST_SIDE = 12, {2: (400, 1100), 3: (100, 160)}, 32
# The busiest few of so many windows are judged. A lazy result has to be worked out, so one is.
_READ, _JUDGED = 8, 3
# The image is blurred by this share of the objects' radius, and from one to so many pixels.
_BLUR, _WIDEST_BLUR = 1 / 6, 3.0
# This quantile of the tiles' slopes is noise, and so many times as much is an edge.
_CALM, _EDGE = 0.15, 2.0
# The limits below lie between the good and the bad results of `python -m benchmarks cells`.
# The share of the edges' energy that may lie outside all objects.
_MOST_LEFT_OUT = 0.4
# So few dark objects that stand out this much may lie in a well, whose edge is left out.
_FEW, _CLEAR = 4, 8.0
# Of the ellipse of inertia: nuclei and rods fill more than the first, crumbs less than the second.
_NEAT, _CRUMBS = 0.955, 0.8
# Of the steepest slope nearby: outlines on an edge have the first, and those beside one the second.
_ON_EDGE, _OFF_EDGE = 0.68, 0.2
# The second for whole cells, whose outline can follow a colony's halo.
_ON_HALO = 0.35
# Objects that share this much of their outlines are fragments, unless they stand out this much.
_SHARED, _DISTINCT = 0.1, 13.0
# Outlines that stand out less than this are noise.
_FAINT = 1.5
# A wall has this share of the higher walls' height, along this share of the outlines at least.
_WALL, _WALLED = 0.15, 0.78
# Whole cells of this level, over this share of the picture and this much cut, are a stained sheet.
_BRIGHTER, _FULL, _CUT = 0.8, 0.5, 0.9
# The factor by which a model's objects may be wider or narrower than its examples.
_OTHER_SIZE = 1.8

_NOTHING = "No cells were found"
_FRAGMENTS = "the objects look like fragments or clumps, and not like cells"
_LEFT_OUT = "much of what the image shows lies outside the objects"
_BESIDE = "the outlines do not follow the image's edges"
_NO_WALLS = "many outlines run where the image shows no wall"
_SHEET = "cells that touch have run together"
_UNLIKE = "the objects are not of the examples' size"
# In a script and in the window, without a model and with one.
_ADVICE = {
    False: (
        "Try another stain or diameter, give seeds, or paint a few cells for learn_cells.",
        "Try another choice under Cells look, or in Find cells paint a few and learn from these.",
    ),
    True: (
        "Check the voxel size, or learn again with examples from this image.",
        "Check the voxel size, or in Find cells paint more examples and learn again.",
    ),
}


class Fit(NamedTuple):
    """How the objects of a plane sit on it."""

    objects: int
    radius: float
    """A typical one's, in pixels."""
    fill: float
    """The share of its ellipse of inertia that a typical one fills."""
    shared: float
    """The share of the outlines that lies between two objects."""
    on_edge: float
    """The slope at the outlines, over the steepest nearby."""
    standing_out: float
    """The slope at the outlines, over that of the background."""
    left_out: float
    """The share of the edges' energy that lies outside the objects."""
    walled: float
    """The share of the outlines that is brighter than the insides."""
    level: float
    """How far the objects' mean lies from the rest's, in deviations of the plane."""
    cover: float
    cut: float
    """The share of the objects' area that is in those which the border cuts."""


def tell_doubts(
    colours: Sequence[Array], seeds: Array | None, labels: Array, grid: Grid, finders: np.ndarray
) -> None:
    for number, channel in enumerate(channels(grid)):
        finder, where = finders.flat[number], f" in channel {number}" * (finders.size > 1)
        if min(grid.frame_shape[-2:]) < _LEAST_SIDE:
            continue
        faults = _faults(colours, seeds, labels, grid, channel, finder)
        fault, count = max(
            Counter(filter(None, faults)).items(), key=lambda f: f[1], default=("", 0)
        )
        if count and 2 * sum(map(bool, faults)) >= len(faults):
            said = f"This result is likely wrong{where}: {fault}."
            said = f"{fault}{where}." if fault is _NOTHING else said
            caution(
                *(
                    f"{said} {advice}"
                    for advice in _ADVICE[bool(finder and finder.stain == "model")]
                )
            )


def _faults(
    colours: Sequence[Array],
    seeds: Array | None,
    labels: Array,
    grid: Grid,
    channel: dict[int, int],
    finder: Finder | None,
) -> list[str | None]:
    """For each window that shows anything, what looks wrong."""
    radius = finder.radius(grid.spacing) if finder else 0.0
    regions = _windows(grid, channel, radius)
    blocks = [[grid.frame_view(part) for part in read_regions(one, regions)] for one in colours]
    busy = [sum(map(_variation, window)) for window in zip(*blocks, strict=True)]
    at_hand = isinstance(labels, np.ndarray)
    chosen = [at for at in np.argsort(busy)[::-1][: _JUDGED if at_hand else 1] if busy[at]]
    if finder is None or not chosen:
        return [_NOTHING] if chosen else []
    judged = []
    for at in chosen:
        window = [own[at] for own in blocks]
        if at_hand:
            found = grid.frame_view(np.asarray(labels[regions[at]]))
        else:
            marks = (
                []
                if seeds is None
                else read_regions(np.broadcast_to(seeds, grid.shape), [regions[at]])
            )
            found = label_whole(finder, grid.spacing, window, *map(grid.frame_view, marks))
        if not found.any():
            if busy[at] == max(busy):
                return [_NOTHING]
            break
        judged.append(partial(_fit_in, window, found, finder))
    with stage(1, 1):
        fits = run_tasks(judged)
    return [
        fault_of(fit, finder, radius / grid.spacing[-1], seeds is not None) for fit in fits if fit
    ]


def _fit_in(window: Sequence[np.ndarray], found: np.ndarray, finder: Finder) -> Fit | None:
    """Of a volume, in the plane that holds most."""
    values = set_to_whole(finder, window).channels(window)[finder.edge_channel]
    plane = (np.count_nonzero(found, axis=(1, 2)).argmax(),) if found.ndim == 3 else ()
    return fit_of(values[plane], found[plane])


def _windows(grid: Grid, channel: dict[int, int], radius: float) -> list[Region]:
    low, high = _SIDES[len(grid.dims)]
    sides = [min(max(_RADII * radius / size, low), high) for size in grid.spacing]
    cuts = [
        spans(split(n, max(int(n / side), math.ceil(n / high))))
        for n, side in zip(grid.frame_shape, sides, strict=True)
    ]
    options = dict(zip(grid.dims, cuts, strict=True)) | {
        dim: [slice(i, i + 1)] for dim, i in channel.items()
    }
    counts = [len(options[dim]) if dim in options else n for dim, n in enumerate(grid.shape)]
    count = min(total := math.prod(counts), _READ)
    indices = (np.unravel_index((2 * n + 1) * total // (2 * count), counts) for n in range(count))
    return [
        tuple(
            options[dim][i] if dim in options else slice(int(i), int(i) + 1)
            for dim, i in enumerate(index)
        )
        for index in indices
    ]


def _variation(block: np.ndarray) -> float:
    values = block[..., ::2, ::2].astype(float)
    values = values[np.isfinite(values)]
    return (
        float(np.mean(abs(values - values.mean())) * (np.ptp(values) > 0)) if values.size else 0.0
    )


def fit_of(values: np.ndarray, labels: np.ndarray) -> Fit | None:
    """`values` is NaN where it has no data."""
    if not (box := known_box(values)) or not labels[box].any():
        return None
    values, pixels = without_gaps(values[box])[0], Scale((1.0, 1.0))
    names = np.unique(
        np.r_[0, labels[box].flat[contacts_of(labels[box]).second], labels[box].flat[0]]
    )
    labels = np.searchsorted(names, labels[box]).astype(np.int32)
    contacts, outline = contacts_of(labels), np.zeros(labels.shape, bool)
    if not contacts.first.size:
        return Fit(1, max(labels.shape), 1, 0, 0, 0, 0, 0, 0, 1, 1)
    outline.flat[np.concatenate(contacts)] = True
    depth, sizes = pixels.depth(~outline) + 0.5, totals(labels)[1:]
    radii = greatest(labels, depth, len(names))[1:]
    radius = float(np.quantile(radii, 0.5, weights=np.sqrt(sizes), method="inverted_cdf"))
    blur = min(max(_BLUR * radius, 1), _WIDEST_BLUR)
    smooth = pixels.blur(values, blur)
    steep = slopes(smooth)
    energy = np.maximum(steep - _EDGE * np.quantile(bin_means(steep, (TILE, TILE)), _CALM), 0) ** 2
    ground, crest = (labels == 0) & (depth >= 2 * blur + 1), pixels.highest(steep, blur)
    sides = labels.ravel()[np.stack(contacts)]
    insides = means(labels, smooth)
    insides[0] = np.inf
    rise = pixels.highest(smooth, blur).flat[contacts.first] - insides[sides].min(axis=0)
    tiny = 1e-9
    return Fit(
        objects=len(sizes),
        radius=radius,
        fill=float(np.average(ellipse_fill(moments_of(labels), 2)[1:], weights=np.sqrt(sizes))),
        shared=float(sides.all(axis=0).mean()),
        on_edge=float(
            np.median(steep[outline] / (pixels.highest(steep, 3 * blur)[outline] + tiny))
        ),
        standing_out=np.median(crest[outline]) / (np.median(crest[ground]) + tiny)
        if ground.any()
        else math.inf,
        left_out=float(energy[ground].sum() / (energy.sum() + tiny)),
        walled=float(np.mean(rise > _WALL * np.quantile(rise, 0.9))),
        level=float(abs(np.diff(means(np.minimum(labels, 1), smooth)))[0] / (smooth.std() + tiny)),
        cover=sizes.sum() / labels.size,
        cut=sizes[on_border(labels, (0, 1))[1:]].sum() / sizes.sum(),
    )


def fault_of(fit: Fit, finder: Finder, radius: float, seeded: bool) -> str | None:
    """`radius` is the one expected, in pixels. Seeds and examples leave cells out on purpose."""
    stain, few = finder.stain, fit.objects <= _FEW
    if stain == "model":
        if not 1 / _OTHER_SIZE < fit.radius / radius < _OTHER_SIZE:
            return _UNLIKE
        return _BESIDE if fit.standing_out < _FAINT and fit.shared < 0.5 else None
    in_well = stain == "dark" and few and fit.standing_out > _CLEAR and fit.cover < _SHARED
    if fit.left_out > _MOST_LEFT_OUT and not (seeded or in_well):
        return _LEFT_OUT
    if stain == "membrane":
        return _NO_WALLS if fit.walled < _WALLED else None
    if fit.on_edge < (_ON_HALO if stain == "whole" else _OFF_EDGE) and not seeded:
        return _BESIDE
    if stain == "whole":
        return (
            _SHEET
            if fit.level > _BRIGHTER and fit.cover > _FULL and fit.cut > _CUT and not seeded
            else None
        )
    crowded = fit.shared > _SHARED and fit.standing_out < _DISTINCT
    ragged = fit.fill < _CRUMBS or (fit.fill < _NEAT and (crowded or fit.on_edge < _ON_EDGE))
    return _FRAGMENTS if ragged and not (few or seeded) else None
