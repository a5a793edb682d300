"""The filaments' width at half maximum, from profiles across them, less the filter's own blur."""

import numpy as np

from napari_curvature.measuring.filaments.ridges import Ridges

WIDTH_PER_SCALE = 2.355
"""A Gaussian's full width at half maximum."""
_SAMPLE, _REACH = 400, 5


def filament_scale(values: np.ndarray, spacing: np.ndarray) -> float | None:
    """The scale at which the clearest ridges look as wide as the filter; None without ridges."""
    pixel = float(spacing[-2:].max())
    scale, found = 1.5 * pixel, None
    widest = min(values.shape[-2:]) * pixel / 16
    for _ in range(5):
        seen = _own_scale(Ridges(values, spacing, scale))
        if seen is None:
            scale *= 2
            if found or scale > widest:
                break
            continue
        found = max(seen * scale, pixel)
        if abs(np.log(found / scale)) < 0.15:
            break
        scale = found
    return found


def _own_scale(ridges: Ridges) -> float | None:
    places, tangents, heights, noise = ridges.seeds()
    # Noise alone gives a few seeds, but none far above it.
    if np.count_nonzero(heights > 5 * noise) < 5:
        return None
    chosen = np.flatnonzero(heights > 5 * noise)
    chosen = chosen[:: -(-len(chosen) // _SAMPLE)]
    places, tangents = places[chosen], tangents[chosen]
    across = np.linspace(-_REACH, _REACH, 41)[:, None, None] * ridges.normals(tangents)[0]
    profiles = np.mean([ridges.at(places + k * tangents + across) for k in (-2, 0, 2)], axis=0)
    profiles = np.nan_to_num(profiles)
    halves = np.array([profiles[20::-1], profiles[20:]])
    middle = (halves.min(axis=1).max(axis=0) + profiles[20]) / 2
    # The samples above half height, the last of them in part.
    falling = np.minimum.accumulate(halves, axis=1)
    shares = (falling[:, :-1] - middle) / (falling[:, :-1] - falling[:, 1:] + 1e-12)
    widths = np.clip(shares, 0, 1).sum(axis=(0, 1)) * _REACH / 20 / WIDTH_PER_SCALE
    typical = np.quantile(widths, 0.5, weights=heights[chosen], method="inverted_cdf")
    return float(np.sqrt(max(typical**2 - 1, 0.25)))
