"""Telling from a few planes how their cells look, how wide they are and how far they stand out."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_curvature.engine.progress import run_tasks, stage
from napari_curvature.kernels.gaussian import gaussian_smooth
from napari_curvature.methods.cells.blobs import Blobs, bright_blobs
from napari_curvature.methods.cells.illumination import illumination
from napari_curvature.methods.cells.lattice import bin_means, without_gaps
from napari_curvature.methods.cells.noise import calm_noise, shot_noise
from napari_curvature.methods.cells.plain import Plain
from napari_curvature.methods.cells.scale import Scale
from napari_curvature.methods.cells.whole import read_wholes

# The pixels in which cells are sought.
BUDGET = 2**19
# A cell is a giant from so many diameters on.
GIANT = 2.5
# In pixels: the width from which coarse pixels show a blob well, and a whole cell with its arms.
_LEAST_WIDTH, _LEAST_WHOLE = 7.5, 30.0
# The share of the budget from which a glance comes first, and the width in pixels that it needs.
_GLANCED, _GLANCE_WIDTH = 0.75, 10.0
# In pixels of a sharp, clean image.
_SOFT_EDGE = 10.0
# The blur in pixels, per noise as a share of the plane's range; and the widest.
_BLUR_PER_NOISE, _WIDEST_BLUR = 15, 6.0
# A blob's least height: in the noise that the blur leaves, and as a share of the plane's range.
_LEAST_HEIGHT, _LEAST_SHARE = 0.7, 1e-3
# The clarity of what is one object, however large; of a nucleus, and no clump of chromatin;
# and of nuclei that are beyond doubt.
_CLEAR, _NEAT, _FLAWLESS = 0.25, 0.75, 0.9
# So few giants do not outweigh so many small cells, if those have this share of the weight.
_FEW_GIANTS, _MANY_SMALL, _SMALL_WEIGHT = 4, 10, 1 / 8
# In pixels of radius: spots that are smaller are foci, however many.
_FOCUS = 4
# A grainy cell's top is cut off at this share of its grains' height. It is so many grains wide,
# and they fill less than this share of it.
_TOP, _GRAINS_ACROSS, _GRAINS_FILL = 0.3, 3, 0.3
# Cells that cover less than this share of the plane lie free. If this share of their area is a
# faint rim, a body's outline would cut most of them off.
_FREE, _MOSTLY_RIM = 1 / 3, 0.6
# A bright blob across this share of the picture is a well or a field stop.
_FIELD = 0.85
# Dark blobs are the cells if they score this share of the bright ones: a wall makes both kinds.
_DARK_SCORE = 0.6
# Of dark blobs' depth below the median, over that below their edge: more is no inside of a rim.
_RIM_DEPTH = 1.1
# Blobs are fragments of what is this many times as wide, if they hold less than this share of its
# light, and their area times their clarity is less than this share of it. Rods in a colony lie in
# a wide halo, so dark blobs must explain less.
_FRAGMENT, _FRAGMENTS_LIGHT = 3.0, 0.45
_FRAGMENTS_AREA = {"body": 0.22, "membrane": 0.22, "dark": 0.16}
# Flawless blobs are nuclei, not specks, from this share of the cells' area; and up to this share
# there is a cytoplasm around them.
_NUCLEI = 0.1, 0.33


class Sight(NamedTuple):
    stain: str
    width: float
    contrast: float
    widest: float
    """Of the bodies that are clearly one object."""
    plain: Plain | None = None
    """For whole cells."""
    pixel: float = 0.0
    """The size of the pixels that this was seen in."""
    in_cytoplasm: bool = False
    """Whether whole cells would be a reading too."""
    flawless: bool = False
    """Whether the cells are nuclei beyond doubt."""


def look(planes: Sequence[np.ndarray], spacing: Sequence[float], stain: str) -> Sight | None:
    """From coarse pixels, unless the cells are small."""
    coarsest = max(round(math.sqrt(planes[0].size / BUDGET)), 1)
    # A first glance at a large sample takes a quarter of the time, and is enough for neat nuclei.
    large = coarsest == 1 and sum(map(np.size, planes)) > _GLANCED * BUDGET
    for factor in [2] * (large and stain in ("auto", "body")) + sorted({coarsest, 1}, reverse=True):
        pixel = factor * max(spacing)
        bins = [round(pixel / size) for size in spacing]
        views = [_busiest_part(bin_means(plane, bins)) for plane in planes]
        found = _as_wholes(views) if stain == "whole" else _judge(views, stain)
        if factor > coarsest and not (found and found.flawless and found.width > _GLANCE_WIDTH):
            continue
        if found and (factor == 1 or found.width > (_LEAST_WHOLE if found.plain else _LEAST_WIDTH)):
            return found._replace(
                width=found.width * pixel, widest=found.widest * pixel, pixel=pixel
            )
    return None


def _busiest_part(plane: np.ndarray) -> np.ndarray:
    # Rounded down more often than up, since a cut may run through the only cell.
    counts = [max(round(length / math.sqrt(BUDGET) - 0.3), 1) for length in plane.shape]
    strips = np.array_split(plane, counts[0])
    tiles = [tile for strip in strips for tile in np.array_split(strip, counts[1], axis=1)]
    return max((tile for tile in tiles if not np.isnan(tile).all()), key=np.nanstd)


def _as_wholes(planes: Sequence[np.ndarray]) -> Sight | None:
    planes = [without_gaps(plane)[0] for plane in planes]
    if (wholes := read_wholes(planes)) is None:
        return None
    contrast = float(abs(planes[0]).mean(where=wholes.masks[0])) if wholes.masks[0].any() else 1.0
    return Sight("whole", wholes.width, contrast or 1.0, wholes.widest, wholes.plain)


def _judge(planes: Sequence[np.ndarray], asked: str) -> Sight | None:
    noise = max(calm_noise(planes), shot_noise(planes))
    planes = [without_gaps(plane)[0] for plane in planes]
    planes = [plane - illumination(plane) for plane in planes]
    span = max(float(np.ptp(gaussian_smooth(plane, (2, 2)))) for plane in planes)
    blur = min(max(_BLUR_PER_NOISE * noise / (span or 1), 1.0), _WIDEST_BLUR)
    least = max(_LEAST_HEIGHT * noise / blur, _LEAST_SHARE * span)
    stain, cells = _cells(planes, asked, partial(_blobs, blur=blur, least=least))
    if not cells.score.size:
        return None
    if stain == "body":
        cells = _around_grains(planes, cells, blur, least)
    weights = cells.score / cells.slope
    if stain == "body":
        weights = weights * _typical(cells, weights)
    contrast = 2 * _median(cells.height, weights)
    if stain == "dark":
        # In a colony, cells stand out less from each other than from the background.
        contrast = max(contrast, _median(cells.mean, cells.score))
    clear = (cells.clarity > _CLEAR) & (cells.height > contrast / 10)
    widest = 2 * cells.radius[clear].max(initial=0) if stain == "body" else 0.0
    found = Sight(stain, 2 * _median(cells.radius, weights), contrast, float(widest))
    clarity = _median(cells.clarity, weights)
    found = found._replace(flawless=stain == "body" and clarity > _FLAWLESS)
    return _or_wholes(found, planes, cells, clarity) if asked == "auto" else found


def _or_wholes(found: Sight, planes: Sequence[np.ndarray], cells: Blobs, clarity: float) -> Sight:
    """Whole cells, if `cells` are mere fragments of what differs from the background."""
    factor = max(int(found.width / _LEAST_WIDTH), 1) if clarity > _FLAWLESS else 1
    view = bin_means(planes[0], (factor, factor))
    wholes = read_wholes([view])
    # Dark cells in a bright well are no fragments of the well.
    if wholes is None or (found.stain == "dark" and wholes.plain.sign > 0):
        return found
    mask, pixels = wholes.masks[0], factor**2 * len(planes)
    area = cells.area.sum() / (mask.sum() * pixels)
    light = (cells.area * abs(cells.mean)).sum() / (abs(view[mask]).sum() * pixels or 1)
    fragments = (
        wholes.width * factor > _FRAGMENT * found.width
        and light < _FRAGMENTS_LIGHT
        and area * clarity < _FRAGMENTS_AREA[found.stain]
    )
    if found.stain == "body":
        fragments |= clarity < _NEAT and mask.mean() < _FREE and wholes.rim > _MOSTLY_RIM
    if fragments and not (clarity > _FLAWLESS and area > _NUCLEI[0]):
        return _as_wholes(planes) or found
    return found._replace(in_cytoplasm=found.flawless and bool(area < _NUCLEI[1]))


def _typical(cells: Blobs, weights: np.ndarray) -> np.ndarray:
    """All of `cells`, unless a few giants outweigh many neat, small ones that lie free."""
    small = cells.radius < _median(cells.radius, weights) / GIANT
    many = small & (cells.clarity > _NEAT) & (cells.level < 2 * cells.height)
    many &= cells.radius > _FOCUS
    outweighed = (
        (~small).sum() <= _FEW_GIANTS
        and many.sum() >= _MANY_SMALL
        and weights[many].sum() > _SMALL_WEIGHT * weights.sum()
    )
    return many if outweighed else np.ones_like(many)


def _around_grains(planes: Sequence[np.ndarray], grains: Blobs, blur: float, least: float) -> Blobs:
    """The cells in which `grains` are scattered, such as chromatin in nuclei, or else `grains`.

    With its top cut off, a grainy cell is as crisp as an even one.
    """
    weights = grains.score / grains.slope
    # The nuclei of an embryo are no grains.
    if _median(grains.clarity, weights) > _NEAT:
        return grains
    radius, height = _median(grains.radius, weights), _median(grains.mean, weights)
    smooth = [gaussian_smooth(plane, (blur, blur)) for plane in planes]
    tops = [(1 - _TOP) * np.percentile(s, 5) + _TOP * (np.median(s) + height) for s in smooth]
    cut = [np.minimum(s, np.float32(top)) for s, top in zip(smooth, tops, strict=True)]
    cells = _blobs(cut, blur, least / 2, (2, 4, 8))
    holds = (cells.radius > _GRAINS_ACROSS * radius) & (cells.clarity > _CLEAR / 2)
    small = grains.area[grains.radius < 2 * radius].sum()
    # Nuclei fill their colony, and more of them lie outside a giant than in it.
    if small < _GRAINS_FILL * cells.area[holds].sum() and cells.area[~holds].sum() < small / 2:
        return Blobs(*(column[holds] for column in cells))
    return grains


def _blobs(
    planes: Sequence[np.ndarray], blur: float, least: float, factors: Sequence[int] = (1, 2, 4, 8)
) -> Blobs:
    """At the magnification where they score best: a grainy cell is whole only from afar."""

    def seen(plane: np.ndarray, factor: int) -> np.ndarray:
        view = gaussian_smooth(bin_means(plane, (factor,) * 2), (max(blur / factor, 1),) * 2)
        return bright_blobs(view - np.median(view), least, _SOFT_EDGE * blur / factor)

    with stage(0, 0):
        rows = iter(run_tasks([partial(seen, plane, f) for f in factors for plane in planes]))
    options = [Blobs(*np.concatenate([next(rows) for _ in planes]).T).enlarged(f) for f in factors]
    return max(options, key=lambda blobs: blobs.score.sum())


def _cells(
    planes: Sequence[np.ndarray], stain: str, blobs: Callable[[Sequence[np.ndarray]], Blobs]
) -> tuple[str, Blobs]:
    """The stain, and the blobs that are its cells."""
    negatives = [-plane for plane in planes]
    if stain == "membrane":
        return stain, blobs(negatives)
    if stain == "body":
        return stain, blobs(planes)
    side = min(planes[0].shape)
    with stage(0, 0):
        bright, dark = run_tasks([partial(blobs, planes), partial(blobs, negatives)])
    clearer = bright.score.sum() > dark.score.sum()
    if clearer and 2 * _median(bright.radius, bright.score) > _FIELD * side:
        # A well or a field stop, whose dark surround would swallow what lies near it.
        field = Scale((side / 6,) * 2)
        held = blobs([plane - field.opening(plane, 1, endless=True) for plane in negatives])
        depth = _median(bright.height, bright.score)
        # What is as wide as the field is the field itself: one cell that fills the picture.
        held = Blobs(*(column[held.radius < side / 4] for column in held))
        if held.score.size and _median(held.mean, held.score) > depth / 4:
            return "dark", held
    if stain == "dark":
        return stain, dark
    if dark.score.sum() <= _DARK_SCORE * bright.score.sum():
        return "body", bright
    # The insides of rims are about as dark as the plane's median. Dark cells' edges are darker.
    depth = _median(dark.mean / dark.height, dark.score)
    return "membrane" if depth < _RIM_DEPTH else "dark", dark


def _median(values: np.ndarray, weights: np.ndarray) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))
