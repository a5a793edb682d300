"""Curvature of a noisy boundary, at a scale that varies along it. Lengths are in pixels.

The curvature is smoothed at a ladder of scales. Starting from the widest, the detail that each
finer scale adds is kept as far as it stands above the noise nearby, as in a Wiener filter.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from napari_curvature.measuring.geometry.boundary import Boundary, mean_nearby, piece_means

FINEST = 1.2
_LADDER = 1.5 * np.sqrt(2) ** np.arange(12)
# The widest scale, in radii of the piece.
_WIDEST = 0.7
# From one scale to the next finer, real detail's power changes by a factor within these limits.
_FALL, _RISE = 0.1, 3.0
# Dropping detail loses what showed above its noise, and maybe this share of the noise besides.
_HIDDEN = 0.25
# The error of an edge's place that is the same all along it, and so never averages out.
_OFFSET = 0.1
# Ripples are finer than this scale, and at most as dense a noise as a raster is.
_ROUGH_SCALE, _RASTER = 4.5, 0.1


class _Settings(NamedTuple):
    order: int
    """Of the smoothing: a higher one parts shape from noise more sharply, and costs more."""
    nearby: float
    """The number of scales that a detail's power is averaged over."""
    threshold: float
    """Detail counts where its power is this many times that of the noise."""
    widest_for_points: float
    """In radii. Wider smoothing would shrink the boundary."""
    noise_width: float
    """How far the noise is taken to be alike."""
    cut: float
    """How many times more variance there is at a cut."""


# By dimension. A patch of surface holds more samples than a stretch of outline as wide.
_SETTINGS = {2: _Settings(10, 1.3, 7.0, 0.6, 32.0, 1.0), 3: _Settings(4, 1.0, 4.0, 0.15, 6.0, 10.0)}
_WAVES = np.geomspace(1e-3, np.pi, 400)


@dataclass
class Estimate:
    bending: np.ndarray
    error: np.ndarray
    """The standard error of the first row of `bending`."""
    scale: np.ndarray
    points: np.ndarray


class _Rung(NamedTuple):
    """What one step up the ladder removes."""

    detail: np.ndarray
    shift: np.ndarray
    """From the points."""
    power: np.ndarray
    noise: np.ndarray
    """The power that noise alone gives the detail."""
    variance: np.ndarray
    """From the curvature's variance."""
    active: np.ndarray


def at_local_scale(boundary: Boundary, noise: np.ndarray) -> Estimate:
    bending, points, variance, rungs = _climb(boundary, noise)
    threshold = _SETTINGS[len(points)].threshold
    kept, above = np.ones_like(rungs[0].power), np.full_like(rungs[0].power, np.inf)
    kind_of_row = np.minimum(np.arange(len(bending)), 1)
    steps = np.full(len(noise), float(len(rungs)))
    for rung in reversed(rungs):
        power = rung.power + 1e-30
        signal = np.minimum(power - (threshold * rung.noise) ** 2 / power, _RISE * above)
        signal = np.maximum(signal, np.minimum(_FALL * above, power) * np.isfinite(above))
        gain = np.where(rung.active, signal / (signal + rung.noise), 1)
        above = np.where(rung.active, signal, above)
        # Fine detail without coarse detail under it is noise.
        dropped, kept = np.maximum(kept - gain, 0), np.minimum(kept, gain)
        bending, points = bending + kept[kind_of_row] * rung.detail, points + kept[0] * rung.shift
        lost = _HIDDEN * rung.variance + np.maximum(power - rung.noise, 0)
        variance = variance + (kept**2 * rung.variance + dropped * lost)[0]
        steps -= kept[0]
    return Estimate(
        bending, _error(boundary, variance, bending[0]), _LADDER[0] * np.sqrt(2) ** steps, points
    )


def at_fixed_scale(boundary: Boundary, noise: np.ndarray, width: float) -> Estimate:
    widths = np.minimum(width, 2 * np.pi * boundary.radii)
    bending, doubt = _beside_cuts(boundary, boundary.cut(), boundary.bending(), widths)
    bending = boundary.smooth(bending, widths, 2)
    local = _noise_nearby(boundary, noise, widths) * doubt
    ndim = len(boundary.points)
    variance = local * _variance(_curvature_response(ndim) * _sharp(width), ndim)
    moving = np.minimum(widths, boundary.radii / 5)
    points = boundary.smooth(boundary.points, moving, 2, positions=True)
    return Estimate(
        bending, _error(boundary, variance, bending[0]), np.full(len(noise), width), points
    )


def noise_density(
    boundary: Boundary, values: np.ndarray, valid: np.ndarray, width: float
) -> np.ndarray:
    """The density of the white noise that would vary as `values` do over about `width`."""
    ndim = len(boundary.points)
    fine = mean_nearby(boundary, values, valid, width)
    power = (fine - mean_nearby(boundary, fine, valid, 2 * width)) ** 2
    typical = piece_means(boundary, power, valid * boundary.weights)[boundary.owner]
    # A lone step in brightness says nothing about the noise far from it.
    rows = np.array([np.minimum(power, 9 * typical) * valid, valid], float)
    total, share = boundary.smooth(rows, _SETTINGS[ndim].noise_width)
    return np.maximum(total + 0.2 * typical, 0) / (share + 0.2) / _band_variance(width, ndim)


def _climb(
    boundary: Boundary, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[_Rung]]:
    """The bending, points and variance at the widest scale, and the rungs that led there."""
    points, radii, cut = boundary.points, boundary.radii, boundary.cut()
    settings, (level_noise, detail_noise) = _SETTINGS[len(points)], _ladder_noise(len(points))
    level = boundary.smooth(boundary.bending(), _LADDER[0], settings.order)
    variance, rungs = level_noise[0] * noise, []
    for number in range(1, max(int(np.searchsorted(_LADDER, _WIDEST * radii.max())), 2)):
        # Each piece stops at its own top, so none depends on those it is measured with.
        width = _LADDER[number]
        widths = np.where((width < _WIDEST * radii) | (number == 1), width, 0.0)
        moving = np.where(width < settings.widest_for_points * radii, width, 0.0)
        active = widths[boundary.owner] > 0
        coarser, doubt = _beside_cuts(boundary, cut, level, widths)
        coarser = boundary.smooth(coarser, widths, settings.order)
        smoother = boundary.smooth(points, moving, settings.order, positions=True)
        detail, shift, level, points = level - coarser, points - smoother, coarser, smoother
        noise = _noise_nearby(boundary, noise, widths / 2)
        power = boundary.smooth(_squares(detail), settings.nearby * widths)
        if width < _ROUGH_SCALE:
            density = power[0] / (detail_noise[number - 1] * doubt)
            noise = np.maximum(noise, _roughness(boundary, density, width))
        local = noise * doubt
        removed = (level_noise[number - 1] - level_noise[number]) * local * active
        rungs.append(_Rung(detail, shift, power, detail_noise[number - 1] * local, removed, active))
        variance = np.where(active, level_noise[number] * local, variance)
    return level, points, variance, rungs


def _roughness(boundary: Boundary, density: np.ndarray, width: float) -> np.ndarray:
    """Fine ripples all over a piece, no higher than the stairs of a raster, count as noise."""
    typical = np.exp(piece_means(boundary, np.log(abs(density) + 1e-12), boundary.weights))
    return (np.minimum(typical, _RASTER) * (width < boundary.radii / 5))[boundary.owner]


def _squares(detail: np.ndarray) -> np.ndarray:
    """Of the curvature, and of a shape tensor in units that give it the same noise. The tensor
    needs a scale of its own: around a tube it turns while the curvature stays."""
    if len(detail) == 1:
        return detail**2
    return np.array([[1, 0, 0, 0, 0, 0, 0], [0, 0.25, 0.25, 0.25, 0.5, 0.5, 0.5]]) @ detail**2


def _error(boundary: Boundary, variance: np.ndarray, bend: np.ndarray) -> np.ndarray:
    variance = variance + (_OFFSET * bend**2) ** 2
    if (cut := boundary.cut()).any():
        # What is taken from further in may be as wrong as the curvature varies.
        mean, square = (piece_means(boundary, row, boundary.weights) for row in (bend, bend**2))
        near = _nearness(boundary, cut, np.clip(boundary.radii / 3, 2, 10))
        variance += near * abs(square - mean**2)[boundary.owner]
    return np.sqrt(variance)


def _nearness(boundary: Boundary, cut: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Nearly 1 at a cut, and fading over `widths`."""
    reach = np.sqrt(2 * np.pi) * widths[boundary.owner]
    return np.clip(boundary.smooth(cut[None], widths)[0] * reach, 0, 0.999)


def _noise_nearby(boundary: Boundary, noise: np.ndarray, widths: np.ndarray) -> np.ndarray:
    return np.maximum(boundary.smooth(noise[None], widths)[0], 1e-12)


def _beside_cuts(
    boundary: Boundary, cut: np.ndarray, bending: np.ndarray, widths: np.ndarray
) -> tuple[np.ndarray, np.ndarray | float]:
    """At a cut no neighbour cancels the noise, so the bending there is taken from further in.
    Also returns how many times more variance that leaves."""
    if not cut.any():
        return bending, 1.0
    near = _nearness(boundary, cut, widths)
    inner = boundary.smooth(np.vstack([bending * (1 - near), 1 - near]), widths)
    further_in = inner[:-1] / np.maximum(inner[-1], 1e-4)
    return bending + near * (further_in - bending), 1 + _SETTINGS[len(boundary.points)].cut * near


def _gaussian(width: float) -> np.ndarray:
    return np.exp(-((_WAVES * width) ** 2) / 2)


def _sharp(width: float, order: int = 2) -> np.ndarray:
    return 1 - (1 - _gaussian(width)) ** order


def _curvature_response(ndim: int) -> np.ndarray:
    return _WAVES**2 / (ndim - 1) * _sharp(FINEST)


def _variance(response: np.ndarray, ndim: int) -> float:
    """Of white noise of density 1, on a line or a surface, after a filter."""
    modes = 1 / np.pi if ndim == 2 else _WAVES / (2 * np.pi)
    return float(np.trapezoid(response**2 * modes, _WAVES))


@cache
def _band_variance(width: float, ndim: int) -> float:
    return _variance(_gaussian(width) * (1 - _gaussian(2 * width)), ndim)


@cache
def _ladder_noise(ndim: int) -> tuple[list[float], list[float]]:
    """The curvature's variance at each scale, and that of the detail between each two."""
    levels = _curvature_response(ndim) * np.cumprod(
        [_sharp(w, _SETTINGS[ndim].order) for w in _LADDER], axis=0
    )
    details = np.diff(levels, axis=0)
    return [_variance(r, ndim) for r in levels], [_variance(r, ndim) for r in details]
