"""Curvature of a noisy boundary, at a scale that varies along it. Lengths are in pixels.

The curvature is smoothed at a ladder of scales. Starting from the widest, the detail that each
finer scale adds is kept as far as it stands above the noise nearby, as in a Wiener filter.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from napari_curvature.measuring.edges.cuts import beside_cuts, variance_from_cuts
from napari_curvature.measuring.edges.noise import WAVES, passed, variance_after
from napari_curvature.measuring.edges.witness import RASTER, MaskWitness
from napari_curvature.measuring.geometry.boundary import Boundary, averaged, piece_means

_LADDER = 1.5 * np.sqrt(2) ** np.arange(12)
# The widest scale, in radii of the piece.
_WIDEST = 0.7
# From one scale to the next finer, real detail's power changes by a factor within these limits.
_FALL, _RISE = 0.1, 3.0
# Dropping detail loses what showed above its noise, and maybe this share of the noise besides.
_HIDDEN = 0.33
# The error of an edge's place that is the same all along it, and so never averages out.
_OFFSET = 0.1
# Ripples are finer than this scale, and than this share of the radius.
_ROUGH_SCALE, _ROUGH_SHARE = 4.5, 0.2
# Above this noise, parts of the boundary settle on texture in place of the edge, and such errors
# are coarse. From this scale on, the noise then grows by up to this factor an octave, for this
# many octaves.
_JUMPY, _JUMPS_FROM, _MOST_GROWTH, _OCTAVES = 2.5, 2.5, 12.0, 1.5


class _Settings(NamedTuple):
    order: int
    """Of the smoothing: a higher one parts shape from noise more sharply, and costs more."""
    nearby: float
    """The number of scales that a detail's power is averaged over."""
    threshold: float
    """Detail counts where its power is this many times that of the noise."""
    furthest: float
    """At no scale is an edge further off than this, as a root mean square. What is far higher
    is real, however the brightness varies."""


# By dimension. A patch of surface holds more samples than a stretch of outline as wide.
_SETTINGS = {2: _Settings(10, 1.3, 7.0, 1.0), 3: _Settings(4, 1.0, 4.0, 2.0)}


@dataclass
class Estimate:
    curvature: np.ndarray
    variance: np.ndarray
    scale: np.ndarray


class _Rung(NamedTuple):
    """What one step up the ladder removes."""

    detail: np.ndarray
    power: np.ndarray
    noise: np.ndarray
    """The power that noise alone gives the detail."""
    least_noise: np.ndarray
    """The same at best. What is dropped above that may have been real."""
    variance: np.ndarray
    """From the curvature's variance."""
    active: np.ndarray


def at_local_scale(boundary: Boundary, witnesses: np.ndarray, noises: np.ndarray) -> Estimate:
    """`witnesses` are the image's curvature and what the mask's adds; `noises` are theirs."""
    curvature, variance, rungs = _climb(boundary, witnesses, noises)
    threshold = _SETTINGS[len(boundary.points)].threshold
    kept, above = np.ones(len(curvature)), np.full(len(curvature), np.inf)
    steps = np.full(len(curvature), float(len(rungs)))
    for rung in reversed(rungs):
        power = rung.power + 1e-30
        signal = np.minimum(power - (threshold * rung.noise) ** 2 / power, _RISE * above)
        signal = np.maximum(signal, np.minimum(_FALL * above, power) * np.isfinite(above))
        gain = np.where(rung.active, signal / (signal + rung.noise), 1)
        above = np.where(rung.active, signal, above)
        # Fine detail without coarse detail under it is noise.
        dropped, kept = np.maximum(kept - gain, 0), np.minimum(kept, gain)
        curvature = curvature + kept * rung.detail
        lost = _HIDDEN * rung.variance + np.maximum(power - rung.least_noise, 0)
        variance = variance + kept**2 * rung.variance + dropped * lost
        steps -= kept
    return Estimate(curvature, variance, _LADDER[0] * np.sqrt(2) ** steps)


def at_fixed_scale(
    boundary: Boundary, witnesses: np.ndarray, noises: np.ndarray, width: float
) -> Estimate:
    widths, ndim = np.minimum(width, 2 * np.pi * boundary.radii), len(boundary.points)
    coarsest, _, rungs = _climb(boundary, witnesses, noises)
    curvature = coarsest + sum(rung.detail for rung in rungs)
    rows, doubt = beside_cuts(boundary, curvature[None], widths)
    local = _noise_nearby(boundary, noises[0], widths) * doubt
    variance = local * variance_after(_ladder_responses(ndim)[0] * passed(width, 2), ndim)
    return Estimate(boundary.smooth(rows, widths, 2)[0], variance, np.full(len(local), width))


def _climb(
    boundary: Boundary, witnesses: np.ndarray, noises: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[_Rung]]:
    """The curvature and its variance at the widest scale, and the rungs that led there."""
    ndim, radii, (noise, stairs) = len(boundary.points), boundary.radii, noises
    settings, (level_noise, detail_noise) = _SETTINGS[ndim], _ladder_noise(ndim)
    level = boundary.smooth(witnesses, _LADDER[0], settings.order)
    variance, say, rungs = level_noise[0] * noise, np.zeros(len(noise)), []
    growth = np.clip((_typical(boundary, noise) / _JUMPY) ** 2, 1, _MOST_GROWTH)
    for number in range(1, max(int(np.searchsorted(_LADDER, _WIDEST * radii.max())), 2)):
        # Each piece stops at its own top, so none depends on those it is measured with.
        width = _LADDER[number]
        widths = np.where((width < _WIDEST * radii) | (number == 1), width, 0.0)
        active = widths[boundary.owner] > 0
        coarser, doubt = beside_cuts(boundary, level, widths)
        coarser = boundary.smooth(coarser, widths, settings.order)
        (seen, dispute), level = level - coarser, coarser
        unit, noise = detail_noise[number - 1] * doubt, _noise_nearby(boundary, noise, widths / 2)
        products = np.array([seen**2, seen * dispute, dispute**2])
        powers = boundary.smooth(products, settings.nearby * widths)
        if width < _ROUGH_SCALE:
            # Fine ripples all over a piece, no higher than a raster's stairs, count as noise.
            ripples = np.minimum(_typical(boundary, powers[0] / unit), RASTER)
            noise = np.maximum(noise, ripples * (width < _ROUGH_SHARE * radii)[boundary.owner])
        feared = noise * growth ** np.clip(np.log2(width / _JUMPS_FROM), 0, _OCTAVES)
        most = settings.furthest**2 * averaged(boundary, width / 2)
        feared = np.minimum(feared, most)
        if number == 1:
            mask = MaskWitness(boundary, [1, 2, 1] @ powers / unit, powers[2] / unit, noise, stairs)
        heard, left, hoped = mask.hear(powers[2] / unit, feared)
        say = np.where(active, heard, say)
        power = np.maximum(powers[0] + 2 * say * powers[1] + say**2 * powers[2], 0)
        # Error bars give half the credit to a mask that the image cannot check.
        local = np.sqrt(left * feared) * doubt
        removed = (level_noise[number - 1] - level_noise[number]) * local * active
        least = unit * np.minimum(hoped, noise)
        rungs.append(_Rung(seen + say * dispute, power, unit * left, least, removed, active))
        variance = np.where(active, level_noise[number] * local, variance)
    return level[0] + say * level[1], variance, rungs


def error_bars(boundary: Boundary, variance: np.ndarray, bend: np.ndarray) -> np.ndarray:
    return np.sqrt(variance + (_OFFSET * bend**2) ** 2 + variance_from_cuts(boundary, bend))


def _typical(boundary: Boundary, density: np.ndarray) -> np.ndarray:
    """The geometric mean over each point's piece."""
    logs = piece_means(boundary, np.log(abs(density) + 1e-12), boundary.weights)
    return np.exp(logs)[boundary.owner]


def _noise_nearby(boundary: Boundary, noise: np.ndarray, widths: np.ndarray) -> np.ndarray:
    return np.maximum(boundary.smooth(noise[None], widths)[0], 1e-12)


def _ladder_responses(ndim: int) -> np.ndarray:
    """Of the curvature at each scale, to waves in the position."""
    filters = np.cumprod([passed(w, _SETTINGS[ndim].order) for w in _LADDER], axis=0)
    return WAVES**2 / (ndim - 1) * filters


@cache
def _ladder_noise(ndim: int) -> tuple[list[float], list[float]]:
    """The curvature's variance at each scale, and that of the detail between each two."""
    levels = _ladder_responses(ndim)
    details = np.diff(levels, axis=0)
    return [variance_after(r, ndim) for r in levels], [variance_after(r, ndim) for r in details]
