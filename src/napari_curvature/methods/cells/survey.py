"""What all blocks and frames of a channel share: its stain, its cells' size and its noise."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_curvature.engine.arrays import Array
from napari_curvature.engine.grid import Grid
from napari_curvature.engine.progress import check_cancelled
from napari_curvature.engine.sampling import sample_windows
from napari_curvature.kernels.gaussian import gaussian_smooth
from napari_curvature.methods.cells.blobs import Blobs, bright_blobs
from napari_curvature.methods.cells.lattice import bin_means, known_box, without_gaps
from napari_curvature.methods.cells.scale import Scale
from napari_curvature.methods.flaws import Flaws, find_flaws, mend_colours

STAINS = ("auto", "body", "membrane", "dark")
# The pixels in which blobs are sought.
_BUDGET = 2**19
# In pixels of a sharp, clean image.
_SOFT_EDGE = 10.0
# Frames are binned as long as the radius keeps this many voxels, by number of dimensions.
# Walls are thin, and keep half as many again.
_WORKING_RADIUS = {2: 16, 3: 9}
# In squared diameters: a smaller picture has no calm part to read the noise from.
_TIGHT = 6.0
# A blob of this clarity is one object, however large. It is a giant from so many diameters on.
_CLEAR, _GIANT = 0.25, 2.5
# The clarity that a nucleus has, and a clump of chromatin has not.
_NEAT = 0.75


class _Sight(NamedTuple):
    stain: str
    width: float
    contrast: float
    widest: float
    """Of the bodies that are clearly one object."""


@dataclass(frozen=True)
class Survey:
    stain: str
    diameter: float
    """The width of a typical cell, in the unit of the spacing."""
    flaws: tuple[Flaws, ...]
    """One per colour."""
    origin: float
    contrast: float
    """How far a typical cell or wall stands out. Cells are sought in (image - origin) / this."""
    bins: tuple[int, ...]
    noise: float
    """In a binned voxel, as a share of the contrast."""
    giant: float = 0.0
    """The width of the widest cell in diameters, if it could pass for background. Else 0."""

    def scale(self, spacing: Sequence[float]) -> Scale:
        """The cells' radius in binned voxels."""
        sizes = zip(spacing, self.bins, strict=True)
        # Rounded so that another unit gives the same labels.
        return Scale(tuple(float(f"{self.diameter / 2 / (h * n):.6g}") for h, n in sizes))

    def normalise(self, colours: Sequence[np.ndarray]) -> np.ndarray:
        """A block in which cells or their walls are brighter by about 1, NaN where it has none."""
        values = grey(colours, self.flaws, self.origin)
        values /= -self.contrast if self.stain == "dark" else self.contrast
        return values.astype(np.float32, copy=False)


def grey(colours: Sequence[np.ndarray], flaws: Sequence[Flaws], origin: float) -> np.ndarray:
    """The mean of the mended colours, less `origin`. It is NaN where there are no data."""
    first, *others = mend_colours(colours, flaws)
    kind = np.result_type(colours[0].dtype, np.float32)
    total = np.subtract(first, origin * len(colours), dtype=kind, order="C")
    with np.errstate(invalid="ignore"):
        for colour in others:
            total += colour
    total[np.isinf(total)] = np.nan
    total /= len(colours)
    return total


def survey_channel(
    colours: Sequence[Array],
    grid: Grid,
    channel: Mapping[int, int],
    stain: str = "auto",
    diameter: float | None = None,
    least_diameter: float = 0.0,
) -> Survey | None:
    """None if nothing stands out of the noise. A given stain or diameter is kept."""
    samples = [sample_windows(c, grid.planes(), channel, side=2048, voxels=2**22) for c in colours]
    flaws = tuple(map(find_flaws, samples))
    planes = _richest([grey(window, flaws, 0.0) for window in zip(*samples, strict=True)])
    if not planes:
        return None
    origin = float(np.nanmedian(planes[0][::3, ::3] if planes[0].size > 2**16 else planes[0]))
    span = max(float(np.nanmax(abs(plane - origin))) for plane in planes)
    planes = [((plane - origin) / span).astype(np.float32) for plane in planes]
    found = _look(planes, grid.spacing[-2:], stain)
    if found is None:
        return None
    stain, contrast = found.stain, found.contrast
    diameter = diameter or max(found.width, least_diameter)
    voxel = diameter / 2 / _WORKING_RADIUS[len(grid.dims)] / (1.5 if stain == "membrane" else 1)
    bins = tuple(max(int(voxel / size), 1) for size in grid.spacing)
    binned = [bin_means(plane, bins[-2:]) for plane in planes]
    noise = _noise(binned)
    if planes[0].size * math.prod(grid.spacing[-2:]) < _TIGHT * diameter**2:
        noise = min(noise, _shot_noise(binned) or noise)
    # A smaller diameter than was found asks for what lies in the large objects.
    giant = found.widest / diameter if found.widest > _GIANT * max(diameter, found.width) else 0.0
    return Survey(stain, diameter, flaws, origin, contrast * span, bins, noise / contrast, giant)


def _richest(planes: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Up to four planes, cut to their data, from the half that vary most."""
    planes = [plane[box] for plane in planes if (box := known_box(plane))]
    planes = [plane for plane in planes if np.nanmax(plane) > np.nanmin(plane)]
    planes.sort(key=lambda plane: -np.nanstd(bin_means(plane, (4, 4)), dtype=float))
    if not planes:
        return []
    count = min(max(_BUDGET // planes[0].size, 1), 4)
    return planes[:: max(len(planes) // (2 * count), 1)][:count]


def _noise(planes: Sequence[np.ndarray]) -> float:
    """The white noise that would vary as much as the calmer tiles do over a few pixels.

    Single pixels would not do: noise that neighbours share hides from them.
    """
    spreads = []
    for plane in planes:
        fine = gaussian_smooth(plane.copy(), (1, 1))
        band = fine - gaussian_smooth(fine.copy(), (1.5, 1.5))
        spreads.append(np.sqrt(bin_means(band * band, (12, 12))).ravel())
    known = np.concatenate(spreads)
    known = known[np.isfinite(known)]
    # White noise of 1 gives the band 0.17, and its calmer tiles a sixth less.
    return float(np.percentile(known, 20)) / 0.14 if known.size else 0.0


def _shot_noise(planes: Sequence[np.ndarray]) -> float:
    """The noise of single pixels where it is high. A black background shows none of it."""
    spreads = [
        bin_means(abs(np.diff(np.diff(plane, 2, axis=0), 2, axis=1)), (12, 12)).ravel()
        for plane in planes
    ]
    known = np.concatenate(spreads)
    known = known[np.isfinite(known)]
    # White noise of 1 gives 4.8, and its rougher tiles a fifth more.
    return float(np.percentile(known, 97)) / 5.8 if known.size else 0.0


def _look(planes: Sequence[np.ndarray], spacing: Sequence[float], stain: str) -> _Sight | None:
    """From coarse pixels, unless the cells are small."""
    coarsest = max(int(math.sqrt(planes[0].size / _BUDGET) + 0.5), 1)
    for factor in sorted({coarsest, 1}, reverse=True):
        pixel = factor * max(spacing)
        bins = [round(pixel / size) for size in spacing]
        views = [_busiest_part(bin_means(plane, bins)) for plane in planes]
        found = _judge(views, stain)
        if found is not None and (factor == 1 or found.width > 7.5):
            return found._replace(width=found.width * pixel, widest=found.widest * pixel)
    return None


def _busiest_part(plane: np.ndarray) -> np.ndarray:
    counts = [max(round(length / math.sqrt(_BUDGET) - 0.3), 1) for length in plane.shape]
    strips = np.array_split(plane, counts[0])
    tiles = [tile for strip in strips for tile in np.array_split(strip, counts[1], axis=1)]
    return max((tile for tile in tiles if not np.isnan(tile).all()), key=np.nanstd)


def _judge(planes: Sequence[np.ndarray], stain: str) -> _Sight | None:
    noise = max(_noise(planes), _shot_noise(planes))
    planes = [without_gaps(plane)[0] for plane in planes]
    span = max(float(np.ptp(gaussian_smooth(plane.copy(), (2, 2)))) for plane in planes)
    blur = min(max(15 * noise / (span or 1), 1.0), 6.0)
    least = max(0.7 * noise / blur, 1e-3 * span)
    stain, cells = _cells(planes, stain, partial(_blobs, blur=blur, least=least))
    if not cells.score.size:
        return None
    if stain == "body":
        cells = _around_grains(planes, cells, blur, least)
    weights = cells.score / cells.slope
    if stain == "body":
        weights = weights * _typical(cells, weights)
    contrast = 2 * _median(cells.mean - cells.level, weights)
    if stain == "dark":
        # In a colony, cells stand out less from each other than from the background.
        contrast = max(contrast, _median(cells.mean, cells.score))
    clear = (cells.clarity > _CLEAR) & (cells.mean - cells.level > contrast / 10)
    widest = 2 * cells.radius[clear].max(initial=0) if stain == "body" else 0.0
    return _Sight(stain, 2 * _median(cells.radius, weights), contrast, float(widest))


def _typical(cells: Blobs, weights: np.ndarray) -> np.ndarray:
    """All of `cells`, unless a few giants outweigh many neat, small ones that lie free."""
    small = cells.radius < _median(cells.radius, weights) / _GIANT
    many = small & (cells.clarity > _NEAT) & (cells.level < 2 * (cells.mean - cells.level))
    # Spots a few pixels wide are foci, however many.
    many &= cells.radius > 4
    few = (~small).sum() <= 4
    outweighed = few and many.sum() >= 10 and weights[many].sum() > weights.sum() / 8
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
    smooth = [gaussian_smooth(plane.copy(), (blur, blur)) for plane in planes]
    tops = [0.7 * np.percentile(s, 5) + 0.3 * (np.median(s) + height) for s in smooth]
    cut = [np.minimum(s, np.float32(top)) for s, top in zip(smooth, tops, strict=True)]
    cells = _blobs(cut, blur, least / 2, (2, 4, 8))
    holds = (cells.radius > 3 * radius) & (cells.clarity > _CLEAR / 2)
    small = grains.area[grains.radius < 2 * radius].sum()
    # Nuclei fill their colony, and more of them lie outside a giant than in it.
    if small < 0.3 * cells.area[holds].sum() and cells.area[~holds].sum() < small / 2:
        return Blobs(*(column[holds] for column in cells))
    return grains


def _blobs(
    planes: Sequence[np.ndarray], blur: float, least: float, factors: Sequence[int] = (1, 2, 4, 8)
) -> Blobs:
    """At the magnification where they score best: a grainy cell is whole only from afar."""
    options = []
    for factor in factors:
        check_cancelled()
        width = max(blur / factor, 1.0)
        views = [gaussian_smooth(bin_means(p.copy(), (factor,) * 2), (width,) * 2) for p in planes]
        rows = [bright_blobs(v - np.median(v), least, _SOFT_EDGE * blur / factor) for v in views]
        options.append(Blobs(*np.concatenate(rows).T).enlarged(factor))
    return max(options, key=lambda blobs: blobs.score.sum())


def _cells(
    planes: Sequence[np.ndarray], stain: str, blobs: Callable[[Sequence[np.ndarray]], Blobs]
) -> tuple[str, Blobs]:
    """The stain, and the blobs that are its cells."""
    negatives = [-plane for plane in planes]
    if stain == "membrane":
        return stain, blobs(negatives)
    bright = blobs(planes)
    if stain == "body":
        return stain, bright
    side = min(planes[0].shape)
    dark = blobs(negatives)
    clearer = bright.score.sum() > dark.score.sum()
    if clearer and 2 * _median(bright.radius, bright.score) > 0.85 * side:
        # A well or a field stop, whose dark surround would swallow what lies near it.
        field = Scale((side / 6,) * 2)
        held = blobs([plane - field.opening(plane, 1, endless=True) for plane in negatives])
        depth = _median(bright.mean - bright.level, bright.score)
        # What is as wide as the field is the field itself: one cell that fills the picture.
        held = Blobs(*(column[held.radius < side / 4] for column in held))
        if held.score.size and _median(held.mean, held.score) > depth / 4:
            return "dark", held
    if stain == "dark":
        return stain, dark
    if dark.score.sum() <= 0.6 * bright.score.sum():
        return "body", bright
    # The insides of rims are about as dark as the plane's median. Dark cells' edges are darker.
    depth = _median(dark.mean / (dark.mean - dark.level), dark.score)
    return "membrane" if depth < 1.1 else "dark", dark


def _median(values: np.ndarray, weights: np.ndarray) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))
