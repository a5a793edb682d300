"""Reading noise off the cosine spectra of small patches.

Structure fills a patch's lowest frequencies first, so those pick the flat patches, and the other
bands, which for noise are independent of them, measure it. The flattest patches give the shape
of the noise spectrum. All patches whose fine detail has that shape give its size by brightness.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_curvature.kernels.missing import widen

_PATCH = 16
_MOST_PATCHES = 5000
_BAND_EDGES = (0.1, 0.21, 0.36)  # cycles per pixel
# Clipped pixels are more common than this; the extreme of an unclipped image is not.
_CLIPPED_SHARE = 0.002


class _Patches(NamedTuple):
    """Each patch's mean, and its mean power in four bands."""

    mean: np.ndarray
    low: np.ndarray
    middle: np.ndarray
    upper: np.ndarray
    high: np.ndarray

    def where(self, chosen: np.ndarray) -> "_Patches":
        return _Patches(*(values[chosen] for values in self))


class _Fit(NamedTuple):
    """The variance as a line over brightness, and the high band's power at the mean level."""

    at_level: float = 0.0
    slope: float = 0.0
    least: float = 0.0
    correlation: float = 0.0
    finest: float = 0.0


def fit_noise(windows: Sequence[np.ndarray]) -> dict[str, Any]:
    """The fields of a `Noise` for these 2D windows of one channel."""
    windows = [np.array(window, np.float64) for window in windows]
    values = np.concatenate([window[np.isfinite(window)] for window in windows])
    if not values.size or values.min() == values.max():
        return {"sigma": 0.0}
    level, lowest, highest = float(values.mean()), float(values.min()), float(values.max())
    unit = highest - lowest
    crowd = max(_CLIPPED_SHARE * values.size, 4)
    fields = {
        "level": level,
        "low": lowest if (values == lowest).sum() > crowd else None,
        "high": highest if (values == highest).sum() > crowd else None,
    }
    windows = [np.where(np.isfinite(w), (w - level) / unit, np.nan) for w in windows]
    small = _fit(_cut_patches(windows, _PATCH // 2))
    if small is None:
        return fields | {"sigma": unit * _sigma_of_differences(windows)}
    fit = _fit(_cut_patches(windows, _PATCH)) if min(windows[0].shape) >= _PATCH + 4 else None
    # Large patches see correlation better, but where edges crowd, only small ones fit between.
    if fit is None or not fit.finest or 0 < small.finest < 0.75 * fit.finest:
        fit = small
    return fields | {
        "sigma": unit * math.sqrt(max(fit.at_level, fit.least)),
        "growth": unit * fit.slope,
        "floor": unit * math.sqrt(fit.least),
        "correlation": fit.correlation,
    }


def without_saturation(
    windows: Sequence[np.ndarray],
) -> tuple[Sequence[np.ndarray], dict[str, Any]]:
    """Float `windows` with NaN in and beside saturated areas, and their value as `high`."""
    top = max(float(w.max(where=np.isfinite(w), initial=-np.inf)) for w in windows)
    areas = [~widen(window != top) for window in windows]
    if sum(area.sum() for area in areas) <= _CLIPPED_SHARE * sum(area.size for area in areas):
        return windows, {}
    cut = [np.where(widen(a, 3), np.nan, w) for a, w in zip(areas, windows, strict=True)]
    return cut, {"high": top}


def _fit(pixels: np.ndarray) -> _Fit | None:
    if len(pixels) < 4:
        return None
    patches, shares, cosines = _spectra(pixels)
    patches = patches.where(_noisy(pixels, patches))
    if len(patches.mean) < 4:
        return _Fit()
    spectrum = _spectrum_shape(patches)
    variance = shares @ spectrum
    line = _fit_line(*_binned_power(patches, spectrum[2]))
    correlation = max(cosines @ (spectrum - 1) / variance, 0)
    return _Fit(*map(float, (*variance * line, correlation, max(line[0], line[2]))))


def _cut_patches(windows: Sequence[np.ndarray], side: int) -> np.ndarray:
    usable = [window for window in windows if min(window.shape) >= side]
    area = sum(window.size for window in usable)
    step = int(np.clip(np.ceil(np.sqrt(area / _MOST_PATCHES)), 2, side))
    cut = [sliding_window_view(window, (side, side))[::step, ::step] for window in usable]
    pixels = np.concatenate([np.empty((0, side, side)), *(c.reshape(-1, side, side) for c in cut)])
    return pixels[~np.isnan(pixels).any(axis=(1, 2))]


def _sigma_of_differences(windows: Sequence[np.ndarray]) -> float:
    """For images too small, or too full of missing pixels, to hold patches."""
    steps = np.concatenate([np.diff(w, 2, axis).ravel() for w in windows for axis in (0, 1)])
    steps = abs(steps[~np.isnan(steps)])
    return float(np.median(steps) / 0.6745 / np.sqrt(6)) if steps.size else 0.0


def _spectra(pixels: np.ndarray) -> tuple[_Patches, np.ndarray, np.ndarray]:
    """The patches' band powers, and each band's part in the variance and in the covariance."""
    side = pixels.shape[-1]
    index = np.arange(side)
    basis = np.cos(np.pi * np.outer(index + 0.5, index) / side)
    basis /= np.linalg.norm(basis, axis=0)
    mean = pixels.mean(axis=(1, 2))
    power = np.square(basis.T @ (pixels - mean[:, None, None]) @ basis).reshape(len(pixels), -1)
    band = np.digitize(np.hypot(*np.indices((side, side))) / (2 * side), _BAND_EDGES)
    shares = np.bincount(band.ravel()) / band.size
    cosines = np.bincount(band.ravel(), np.tile(np.cos(np.pi * index / side), side)) / band.size
    # Slopes and stripes leak along the first row and column, so the noise bands leave them out.
    band[0, band[0] > 0] = band[band[:, 0] > 0, 0] = band[0, 0] = -1
    bands = (power[:, band.ravel() == number].mean(axis=1) for number in range(4))
    return _Patches(mean, *bands), shares, cosines


def _noisy(pixels: np.ndarray, patches: _Patches) -> np.ndarray:
    """Leave out padding, saturation and the edges of drawn shapes, which hold no noise."""
    across = pixels[:, ::2] - pixels[:, 1::2]
    least = np.maximum(0.2 * np.sqrt(patches.high), 1e-6)[:, None, None]
    throughout = (abs(across[..., ::2] - across[..., 1::2]) > least).mean(axis=(1, 2)) > 0.5
    varying = patches.high > 1e-14
    single_photons = patches.low < 3 * patches.high
    noisy = varying & (throughout | single_photons)
    return noisy & (noisy.sum() > 0.25 * varying.sum())


def _brightness_bins(patches: _Patches) -> list[_Patches]:
    ranks = np.argsort(np.argsort(patches.mean)) / max(len(patches.mean) - 1, 1)
    # Half by rank and half by value, so that the few bright patches get bins of their own.
    position = ranks + (patches.mean - patches.mean.min()) / (np.ptp(patches.mean) + 1e-12)
    bins = np.minimum(position * 8, 15).astype(int)
    return [patches.where(bins == number) for number in np.unique(bins)]


def _flattest(patches: _Patches, roughness: np.ndarray, share: float) -> _Patches:
    count = max(share * len(roughness), min(8, len(roughness) / 2))
    return patches.where(np.argsort(roughness)[: math.ceil(count)])


def _spectrum_shape(patches: _Patches) -> np.ndarray:
    """The noise power in each band, over that in the high band."""
    bins = _brightness_bins(patches)
    flat = _Patches(*np.concatenate([_flattest(b, b.low, 0.08) for b in bins], axis=1))
    # At some brightnesses even the flattest patches are structured.
    flat = _flattest(flat, flat.low / (flat.upper + flat.high), 0.5)
    weight = 1 / (flat.upper + 3 * flat.high)
    low, middle, upper = (band @ weight / (flat.high @ weight) for band in flat[1:4])
    if low > 8 * middle and middle > 8 * upper:
        # A spectrum that falls all the way belongs to smooth shapes, with no noise in sight.
        return np.ones(4)
    upper = max(upper, 1.0)
    # Correlated noise levels off toward low frequencies; what keeps rising is structure.
    middle = np.clip(middle, upper, upper**1.5)
    return np.array([middle * (middle / upper) ** 0.3, middle, upper, 1]) ** _evenness(bins)


def _evenness(bins: list[_Patches]) -> float:
    """1 if fine detail is as strong in flat patches as in the others, down to 0 if not.

    Correlated noise is everywhere alike. Dense texture has a similar spectrum, but comes and
    goes with the coarser structure.
    """
    logs = [np.log(np.median(b.upper) / np.median(_flattest(b, b.low, 0.2).upper)) for b in bins]
    contrast = np.exp(np.average(logs, weights=[len(members.mean) for members in bins]))
    return float(np.clip((1.6 - contrast) / 0.4, 0, 1))


def _binned_power(patches: _Patches, upper: float) -> np.ndarray:
    """Brightness, high-band noise power and weight, for bins from dark to bright."""
    excess = patches.upper / (upper * patches.high)
    rows = []
    for members in _brightness_bins(patches.where(excess <= max(1.5, np.quantile(excess, 0.1)))):
        flat = _flattest(members, members.low + members.middle, 0.2)
        power = 0.8 * flat.high + 0.2 * flat.upper / upper
        rows.append((flat.mean.mean(), np.median(power), np.sqrt(len(members.mean))))
    return np.transpose(rows)


def _fit_line(brightness: np.ndarray, power: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Value at 0, slope and floor of the line with the least relative error, robustly."""
    lines = [(value, 0.0) for value in power]
    for i, j in itertools.combinations(range(len(power)), 2):
        if abs(brightness[j] - brightness[i]) > 0.1 * np.ptp(brightness):
            slope = (power[j] - power[i]) / (brightness[j] - brightness[i])
            lines.append((power[i] - slope * brightness[i], slope))
    value, slope = np.transpose(lines)
    fitted = np.maximum(value[:, None] + slope[:, None] * brightness, power.min())
    # Structure only ever adds power, so a bin far above the line is no evidence against it.
    errors = abs(np.maximum(np.log(fitted / power), -0.7))
    # A slope has to earn its place: on a featureless image it would be fitted to chance.
    cost = errors @ weight / weight.sum() + 0.02 * (slope != 0)
    best = cost.argmin()
    return np.array([value[best], slope[best], fitted[best].min()])
