"""Moving rough lines onto the crest, below the pixel, and smoothing them as their noise asks."""

import numpy as np
from scipy import ndimage

from napari_curvature.engine.progress import report
from napari_curvature.measuring.filaments.crests import on_crest
from napari_curvature.measuring.filaments.joining import crowded
from napari_curvature.measuring.filaments.ridges import Ridges
from napari_curvature.measuring.geometry.curves import arc_lengths, norms, resample
from napari_curvature.measuring.geometry.open_smoothing import MOST_SCALE, best_scale, faired

# In scales: between points; the finest smoothing; the length that shares its noise.
_STEP, _FINEST, _SHARED_NOISE = 0.7, 1.6, 6.0
# In scales: how far the border draws the crest aside, and how far a line may lie from the crest.
_BORDER, _ASTRAY = 1.5, 1.5
# Blur draws a crest toward its centre of curvature, by that times half its variance. The
# filament's own and the filter's are each a scale squared.
_PULL = 1.0
_LONGEST_CROSSING, _TIP = 30, 3.0


def centred(
    ridges: Ridges, lines: list[np.ndarray], sigma: float | None
) -> list[tuple[np.ndarray, float]]:
    """Each line's even points and the scale that it was smoothed over, all in scales."""
    if not lines:
        return []
    step = max(_STEP, (sigma or 0) / MOST_SCALE)
    lines = [resample(a, False, max(round(arc_lengths(a, False)[-1] / step), 8)) for a in lines]
    results: list[tuple[np.ndarray, float]] = []
    for line, near in zip(lines, crowded(ridges, lines, step), strict=True):
        report(len(results) / len(lines))
        step = arc_lengths(line, False)[-1] / (len(line) - 1)
        trust = _trust(ridges, line, near)
        for _ in range(2):
            line = faired(*on_crest(ridges, line, trust), _FINEST / step, 2)
        points, weights = on_crest(ridges, line, trust)
        points = points - _PULL * _bend(line)
        if sigma:
            line, scale = faired(points, weights, sigma / step), sigma / step
        else:
            line, scale = _smoothed(points, weights, step)
        # Smoothing may carry an end out of the image.
        inside = np.flatnonzero((abs(line - ridges.extent / 2) <= ridges.extent / 2)[:, 1:].all(1))
        if len(inside) > 3:
            results.append((line[inside[0] : inside[-1] + 1], scale * step))
    return results


def _bend(line: np.ndarray) -> np.ndarray:
    """The curvature, as a vector toward its centre."""
    sides = np.diff(line, axis=0)
    lengths = norms(sides)[:, None] + 1e-12
    turns = 2 * np.diff(sides / lengths, axis=0) / (lengths[1:] + lengths[:-1])
    return np.pad(turns, [(1, 1), (0, 0)], "edge")


def _trust(ridges: Ridges, line: np.ndarray, near: np.ndarray) -> np.ndarray:
    """A crossing is bridged. Where a line has company for long, its crest is all there is."""
    long = ndimage.binary_opening(near, np.ones(round(_LONGEST_CROSSING / _STEP)))
    near = near | (np.minimum(line, ridges.extent - line)[:, 1:].min(axis=1) < _BORDER)
    # At a tip the ridge fades, and noise bends the crest.
    to_tip = np.minimum(np.arange(len(line)), np.arange(len(line))[::-1]) * _STEP
    return np.where(long | (near.mean() > 0.7), 0.3, ~near) * np.minimum(to_tip / _TIP, 1) ** 2


def _smoothed(points: np.ndarray, weights: np.ndarray, step: float) -> tuple[np.ndarray, float]:
    block = max(round(_SHARED_NOISE / step), 1)
    scale = best_scale(points, weights, _FINEST / step, block)
    line = faired(points, weights, scale)
    # Points of little weight must not be left so far that the line is off the filament.
    while norms(line - points).max() > _ASTRAY and scale * step > 1.5 * _FINEST:
        scale /= 1.5
        line = faired(points, weights, scale)
    return line, scale
