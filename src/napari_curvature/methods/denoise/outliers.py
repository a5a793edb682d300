"""Hot pixels: outliers from their neighbours' median. Optics spread a real spot over several."""

import numpy as np

from napari_curvature.kernels.jit import kernel
from napari_curvature.methods.denoise.noise import Noise

# Above its neighbours' median, in standard deviations of the noise and in photons on top.
_LEAST_SIGMAS, _LEAST_PHOTONS = 5.0, 3.0
# How much of that leap the second brightest neighbour may share, beside its own noise.
_NEIGHBOUR_SHARE = 0.15


def replace_outliers(values: np.ndarray, noise: Noise) -> None:
    """Give each lone bright pixel or pair the median of its neighbours in the plane, in place.

    `values` are contiguous floats.
    """
    line = tuple(map(float, (noise.sigma**2, noise.growth, noise.level, noise.floor**2)))
    for plane in values.reshape(-1, *values.shape[-2:]):
        padded = np.pad(plane.astype(float), 1, constant_values=np.nan)
        found = np.full(plane.shape, np.nan)
        _find(padded, line, found)
        np.copyto(plane, found, where=~np.isnan(found))


@kernel
def _find(padded: np.ndarray, line: tuple[float, ...], out: np.ndarray) -> None:
    at_level, growth, level, least = line
    around = np.empty(8)
    for y in range(out.shape[0]):
        for x in range(out.shape[1]):
            value = padded[y + 1, x + 1]
            brighter = 0
            for k in range(9):
                brighter += padded[y + k // 3, x + k % 3] > value
            if brighter > 1 or not np.isfinite(value):
                continue
            count = 0
            for k in range(9):
                other = padded[y + k // 3, x + k % 3]
                if k != 4 and np.isfinite(other):
                    place = count
                    while place and around[place - 1] > other:
                        around[place] = around[place - 1]
                        place -= 1
                    around[place] = other
                    count += 1
            if count < 3:
                continue
            median = around[(count - 1) // 2]
            sigma = np.sqrt(max(at_level + growth * (median - level), least))
            excess, shared = value - median, around[count - 2] - median
            high = excess > _LEAST_SIGMAS * sigma + _LEAST_PHOTONS * max(growth, 0.0)
            if high and shared < _NEIGHBOUR_SHARE * excess + sigma:
                out[y, x] = median
