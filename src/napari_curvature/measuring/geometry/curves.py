"""Curvature along a curve whose points are off by up to half a `grain`, such as a pixel.

What is smoothed is the tangent's angle, not the coordinates, so nothing shrinks and a circle
stays exact at any scale. Rounding hides a bend of radius R over about sqrt(R * grain), which
sets the automatic scale.
"""

import math

import numpy as np
from scipy import ndimage
from scipy.interpolate import CubicSpline

from napari_curvature.kernels.jit import kernel
from napari_curvature.measuring.geometry.line_filters import (
    continued,
    distances_along,
    spread_evenly,
)
from napari_curvature.measuring.geometry.loop_curvature import closed_curvature, smooth_loop
from napari_curvature.measuring.geometry.samples import Samples

_MOST_POINTS = 20_000


def trace(points: np.ndarray, closed: bool, grain: float, sigma: float | None) -> Samples:
    """Evenly spaced samples. Curvature is positive where the curve turns from axis 0 to axis 1."""
    wanted = math.nan if sigma is None else float(sigma)
    curve, weights, normals = _even_curve(np.ascontiguousarray(points.T), closed, grain, wanted)
    if closed:
        bend, sigma = closed_curvature(curve, grain, wanted)
    else:
        bend, sigma = _open_curvature(curve.T, grain, sigma)
    return Samples(curve.T, weights, {"curvature": bend}, sigma, closed, normals=normals)


def norms(vectors: np.ndarray) -> np.ndarray:
    """The length of each row."""
    flat = np.hypot(vectors[..., 0], vectors[..., 1])
    return flat if vectors.shape[-1] == 2 else np.hypot(flat, vectors[..., 2])


def arc_lengths(points: np.ndarray, closed: bool) -> np.ndarray:
    """From the first point to each, and back to the first if `closed`."""
    path = np.vstack([points, points[:1]]) if closed else points
    return np.concatenate([[0], np.cumsum(norms(np.diff(path, axis=0)))])


def point_lengths(points: np.ndarray, closed: bool) -> np.ndarray:
    sides = np.diff(arc_lengths(points, closed))
    sides = sides if closed else np.append(sides, 0)
    return (sides + np.roll(sides, 1)) / 2


def resample(points: np.ndarray, closed: bool, count: int, *, spline: bool = False) -> np.ndarray:
    along = arc_lengths(points, closed)
    path = np.vstack([points, points[:1]]) if closed else points
    wanted = np.linspace(0, along[-1], count + (not closed), endpoint=not closed)
    if spline:
        return CubicSpline(along, path, bc_type="periodic" if closed else "not-a-knot")(wanted)
    return np.stack([np.interp(wanted, along, coordinate) for coordinate in path.T], axis=1)


@kernel
def _even_curve(
    points: np.ndarray, closed: bool, grain: float, sigma: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Even points without a raster's stairs, which would add length; their lengths and normals."""
    along = distances_along(points, closed)
    length, given = along[-1], not math.isnan(sigma)
    step = max(min(max(grain / 2, sigma / 4 if given else 0), length / 16), length / _MOST_POINTS)
    count = math.ceil(length / step) + (not closed)
    curve = spread_evenly(points, along, count, closed)
    width = min(1.5 * grain, length / 25, sigma if given and sigma else np.inf) / step
    margin = 0 if closed else math.ceil(6 * width) + 1
    for row in range(2):
        smooth = smooth_loop(continued(curve[row], margin, closed, not closed), width)
        for i in range(count):
            curve[row, i] = smooth[margin + i]
    weights, normals = np.zeros(count), np.zeros((count, 2))
    for i in range(0 if closed else 1, count):
        dy, dx = curve[0, i] - curve[0, i - 1], curve[1, i] - curve[1, i - 1]
        for j in (i - 1, i):
            weights[j] += math.sqrt(dy * dy + dx * dx) / 2
            normals[j, 0], normals[j, 1] = normals[j, 0] + dx, normals[j, 1] - dy
    for i in range(count):
        norm = math.sqrt(normals[i, 0] ** 2 + normals[i, 1] ** 2) + 1e-300
        normals[i, 0], normals[i, 1] = normals[i, 0] / norm, normals[i, 1] / norm
    return curve, weights, normals


def _open_curvature(
    curve: np.ndarray, grain: float, sigma: float | None
) -> tuple[np.ndarray, float]:
    """The slope of a line fitted to the angle nearby, which needs nothing beyond the ends."""
    along = arc_lengths(curve, False)
    middle = (along[1:] + along[:-1]) / 2
    angle = np.unwrap(np.arctan2(*np.diff(curve, axis=0).T[::-1]))

    def slope(width: float) -> np.ndarray:
        moments = np.stack([np.ones_like(middle), middle, angle, middle**2, middle * angle])
        samples = np.clip(width / along[-1] * len(middle), 0.5, len(middle))
        total, *sums = ndimage.gaussian_filter1d(moments, samples, mode="constant")
        s, a, ss, sa = np.divide(sums, total)
        return (sa - s * a) / (ss - s * s)

    if sigma is None:
        radius = 1 / max(abs(slope(4 * grain)).mean(), 1 / along[-1])
        sigma = 1.2 * math.sqrt(radius * grain)
    # Nearer to an end, the fit would rest on too short a piece.
    margin = min(sigma, along[-1] / 2)
    return np.interp(np.clip(along, margin, along[-1] - margin), middle, slope(sigma)), sigma
