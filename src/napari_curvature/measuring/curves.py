"""Curvature along a curve whose points are off by up to half a `grain`, such as a pixel.

What is smoothed is the tangent's angle, not the coordinates, so nothing shrinks and a circle
stays exact at any scale. Rounding hides a bend of radius R over about sqrt(R * grain), which
sets the automatic scale.
"""

import math

import numpy as np
from scipy import ndimage
from scipy.interpolate import CubicSpline

from napari_curvature.measuring.samples import Samples

# The scales tried for a closed curve, in units of sqrt(R * grain).
_SCALES = (0.35, 0.5, 0.7, 1.0, 1.4, 2.0, 2.8)
# What a finer scale must gain in squared distance from the points, per degree of freedom.
_PRICE = 4.0
_MOST_POINTS = 20_000


def trace(points: np.ndarray, closed: bool, grain: float, sigma: float | None) -> Samples:
    """Evenly spaced samples. Curvature is positive where the curve turns from axis 0 to axis 1."""
    length = arc_lengths(points, closed)[-1]
    step = max(min(max(grain / 2, (sigma or 0) / 4), length / 16), length / _MOST_POINTS)
    rough = resample(points, closed, math.ceil(length / step))
    # Without this the stairs of a raster would add to the length.
    stairs = min(1.5 * grain, length / 25, sigma or np.inf)
    curve = _even_out(rough, closed, stairs / step)
    weights = point_lengths(curve, closed)
    if closed:
        bend, sigma = _closed_curvature(curve, grain, sigma)
    else:
        bend, sigma = _open_curvature(curve, grain, sigma)
    return Samples(curve, weights, {"curvature": bend}, sigma, closed)


def arc_lengths(points: np.ndarray, closed: bool) -> np.ndarray:
    """From the first point to each, and back to the first if `closed`."""
    path = np.vstack([points, points[:1]]) if closed else points
    return np.concatenate([[0], np.cumsum(np.hypot(*np.diff(path, axis=0).T))])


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


def _smooth(values: np.ndarray, width: float) -> np.ndarray:
    """Twice a Gaussian less its square, around a loop. It keeps parabolas, and so peaks."""
    gain = np.exp(-2 * (np.pi * width * np.fft.rfftfreq(len(values))) ** 2)
    return np.fft.irfft(np.fft.rfft(values.T) * gain * (2 - gain), len(values)).T


def _even_out(curve: np.ndarray, closed: bool, width: float) -> np.ndarray:
    if closed:
        return _smooth(curve, width)
    margin = math.ceil(6 * width) + 1
    extended = np.pad(curve, [(margin, margin), (0, 0)], "reflect", reflect_type="odd")
    return _smooth(extended, width)[margin:-margin]


def _closed_curvature(
    curve: np.ndarray, grain: float, sigma: float | None
) -> tuple[np.ndarray, float]:
    along = arc_lengths(curve, True)
    if sigma is not None:
        return _smooth_turning(curve, np.eye(2), sigma / along[-1]), sigma
    unit = math.sqrt(along[-1] / (2 * np.pi) * grain) / along[-1]
    # An oval's tips need less smoothing than its flanks, and get it if it is made round first.
    shares = unit * np.array(_SCALES)
    options = [
        (misfit, share, stretch)
        for stretch, tried in ((np.eye(2), shares), (_rounding(curve), shares[-3:]))
        for misfit, share in zip(_misfits(curve, grain, stretch, tried), tried, strict=True)
    ]
    _, share, stretch = min(options, key=lambda option: option[0])
    return _smooth_turning(curve, stretch, share), share * along[-1]


def _rounding(curve: np.ndarray) -> np.ndarray:
    """The stretch of determinant 1 that gives the area inside equal second moments."""
    here = curve - curve.mean(axis=0)
    there = np.roll(here, -1, axis=0)
    areas = here[:, 0] * there[:, 1] - here[:, 1] * there[:, 0]
    if abs(areas.sum()) < 0.01 * abs(areas).sum():
        return np.eye(2)
    shares = areas / areas.sum()
    centre = shares @ (here + there) / 3
    moments = sum((shares * part.T) @ part for part in (here, there, here + there)) / 12
    sizes, directions = np.linalg.eigh(moments - np.outer(centre, centre))
    if sizes[0] <= 1e-4 * abs(sizes[1]):
        return np.eye(2)
    return directions * (np.sqrt(sizes.prod()) / sizes) ** 0.5 @ directions.T


def _misfits(
    curve: np.ndarray, grain: float, stretch: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """An information criterion for smoothing over each of these shares of the stretched curve."""
    count = len(curve)
    even = (resample(curve @ stretch, True, count) @ np.linalg.inv(stretch)) @ [1, 1j]
    waves, spectrum = np.fft.fftfreq(count, 1 / count), np.fft.fft(even)
    gain = np.exp(-2 * (np.pi * np.outer(shares, waves)) ** 2)
    gain = np.where(abs(waves) < 1.5, 1, gain * (2 - gain))
    offset = even - np.fft.ifft(spectrum * gain)
    tangent = np.fft.ifft(spectrum * gain * (2j * np.pi * waves / count))
    lengths = abs(tangent) + 1e-12 * grain
    square = ((offset * tangent.conj()).imag ** 2 / lengths).sum(axis=1) / lengths.sum(axis=1)
    pixels = arc_lengths(curve, True)[-1] / grain
    return pixels * np.log(square / grain**2 + 0.05) + _PRICE * gain.sum(axis=1)


def _smooth_turning(curve: np.ndarray, stretch: np.ndarray, share: float) -> np.ndarray:
    """Smooth the angle of the stretched curve, and return the curvature of the real one."""
    count, along = len(curve), arc_lengths(curve @ stretch, True)
    even = resample(curve @ stretch, True, count)
    sides = np.roll(even, -1, axis=0) - even
    angle = np.unwrap(np.arctan2(*np.vstack([sides, sides[:1]]).T[::-1]))
    steady = np.linspace(angle[0], angle[-1], count, endpoint=False)
    smooth = steady + _smooth(angle[:-1] - steady, share * count)
    turning = np.diff(smooth, prepend=smooth[-1] - (angle[-1] - angle[0]))
    heading = smooth - turning / 2
    speed = np.hypot(*np.linalg.solve(stretch, [np.cos(heading), np.sin(heading)]))
    bend = turning / (along[-1] / count) / speed**3
    return np.interp(along[:-1], np.arange(count) * along[-1] / count, bend, period=along[-1])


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
