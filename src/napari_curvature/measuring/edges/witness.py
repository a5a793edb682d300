"""The mask as a second witness to each detail of a shape.

It is trusted until the image contradicts it. So it has no say beside a good image, and the last
word beside a poor one. Noise is given as densities, as in `noise.py`.
"""

from functools import partial

import numpy as np

from napari_curvature.measuring.geometry.boundary import Boundary, dot, own_mean

RASTER = 0.1
"""The noise of a mask's stairs."""
# Stairs are no white noise: an exact mask is worth an image with this much.
_BEST_MASK = 0.25
# The image contradicts a mask where they differ by this many times its noise, over the whole
# piece. In one place that happens by chance, so there it counts by this share.
_CONTRADICTED, _LOCAL = 2.0, 0.7
# The finest detail of a mask is no shape, and tells two things. One that differs from the image
# by less than this share of the noise has begun to copy it.
_COPIED = 0.35
# And it shows how ragged the mask is, over this width. By dimension, smoothing its stairs has
# left about this share of that.
_RAGGED_WIDTH, _LEFT = 6.0, {2: 0.06, 3: 0.5}


def stair_noise(boundary: Boundary, spacing: np.ndarray) -> np.ndarray:
    """Of an exact mask. Its stairs are as high as a voxel is along the normal."""
    return _BEST_MASK * np.maximum(spacing**2 @ boundary.normals() ** 2, 1)


def mask_offsets(boundary: Boundary, offsets: np.ndarray) -> np.ndarray:
    """The mask's `offsets` from the edge, less its growth and shift, which are no shape."""
    mean = partial(own_mean, boundary)
    offsets, normals = offsets - mean(offsets), boundary.normals()
    shift = len(normals) * np.array([mean(offsets * row) for row in normals])
    return offsets - dot(shift, normals) * (mean(boundary.cut()) == 0)


class MaskWitness:
    def __init__(
        self,
        boundary: Boundary,
        detail: np.ndarray,
        dispute: np.ndarray,
        noise: np.ndarray,
        stairs: np.ndarray,
    ) -> None:
        """From the finest scale: its `detail`, its `dispute` with the image, which has `noise`.
        `stairs` is from `stair_noise`."""
        self._boundary, self._stairs = boundary, stairs
        self._independence = np.clip(2 * own_mean(boundary, dispute / noise) / _COPIED - 1, 0, 1)
        ragged = boundary.smooth(detail[None], _RAGGED_WIDTH)[0] / _LEFT[len(boundary.points)]
        self._noise = np.maximum(ragged, stairs)

    def hear(self, dispute: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, ...]:
        """At one scale: its say, from 0 to 1; the noise that is left with it; and the noise that
        would be left if it had copied nothing."""
        dispute = dispute / noise
        dispute = np.maximum(_LOCAL * dispute, own_mean(self._boundary, dispute))
        faults = np.maximum(dispute - _CONTRADICTED, 0)
        say = 1 / (1 + faults + (self._stairs / noise) ** 2)
        both = (1 - say) ** 2 * noise + say**2 * (np.minimum(noise, self._noise) + noise * faults)
        return say, noise + self._independence * (both - noise), both
