"""A frame at one Gaussian scale: its ridges (by the Hessian, as Steger's), noise and seeds."""

from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy import ndimage

from napari_curvature.engine.progress import check_cancelled
from napari_curvature.kernels.gaussian import gaussian_smooth
from napari_curvature.measuring.filaments.rays import FLANK, RAY, ray_heights

# Noise is read from this many rays in each tile of this side, in scales.
_NOISE_SAMPLES, _TILE = 128, 24
SIGNIFICANT = 3.5
"""The z-score of a ray from which a ridge, or the lack of one, counts."""
# The noise is at least this share of a strong ridge, or the ripples of a drawing would be traced.
_MIN_NOISE = 0.012
# In noise, the mean ratio of the weaker to the stronger principal bend of the brightness.
_ISOTROPIC = 0.38
# A microscope blurs about this much more along Z.
_ELONGATION = 1.8


class Ridges:
    """Places are (n, 3) in units of `scale`, as in `rays`."""

    def __init__(
        self, values: np.ndarray, spacing: np.ndarray, scale: float, sensitivity: float = 1
    ) -> None:
        self.ndim, self.scale, self._sensitivity = values.ndim, scale, sensitivity
        voxels = scale / spacing
        self.image = _smoothed(values, voxels).reshape(-1, *values.shape[-2:])
        voxels = np.append(np.ones(3 - values.ndim), voxels)
        self.zoom = np.append(voxels, max(_ELONGATION, 0.6 / voxels[0]))
        self.extent = (np.array(self.image.shape) - 1) / voxels

    def at(self, places: np.ndarray) -> np.ndarray:
        """The brightness, through a smooth spline so that no crest clings to the voxels."""
        indices = np.moveaxis(places * self.zoom[:3], -1, 0)[-self.ndim :]
        image = self.image.reshape(self.image.shape[-self.ndim :])
        return ndimage.map_coordinates(image, indices, float, 2, "nearest", prefilter=False)

    def normals(self, tangents: np.ndarray) -> np.ndarray:
        """(1 or 2, n, 3): steps across each tangent, longer along Z as the blur is."""
        side = np.cross([1.0, 0, 0], tangents) + np.array([0, 1e-9, 0])
        side /= np.linalg.norm(side, axis=1, keepdims=True)
        both = np.array([side, np.cross(tangents, side) * [self.zoom[3], 1, 1]])
        return both[: self.ndim - 1]

    def heights(self, places: np.ndarray, tangents: np.ndarray) -> np.ndarray:
        """Above the brightest flank, at single places."""
        return self.contrast(places, tangents).min(axis=0)

    def contrast(self, places: np.ndarray, tangents: np.ndarray) -> np.ndarray:
        """(2 or 4, n): how far the brightness falls to each flank. 0 where one is unknown."""
        offsets = FLANK * self.normals(tangents)
        contrast = self.at(places) - self.at(places + np.concatenate([offsets, -offsets]))
        return np.where(np.isnan(contrast).any(axis=0), 0, contrast)

    def noise(self, places: np.ndarray) -> np.ndarray:
        """The deviation of a ray's height where there is no filament, texture included."""
        tiles = places / np.maximum(self.extent, 1e-9) * self._noise.shape - 0.5
        return ndimage.map_coordinates(self._noise, tiles.T, order=1, mode="nearest")

    @cached_property
    def _noise(self) -> np.ndarray:
        counts = np.maximum(np.round(self.extent / _TILE), 1).astype(int)
        tiles = np.indices(counts).reshape(3, -1).T
        random = np.random.default_rng(0)
        places = (tiles[:, None] + random.random((_NOISE_SAMPLES, 3))) / counts * self.extent
        tangents = random.normal(size=(_NOISE_SAMPLES, 3)) * [self.ndim == 3, 1, 1]
        tangents = np.tile(tangents / np.linalg.norm(tangents, axis=1)[:, None], (len(tiles), 1))
        heights = ray_heights(self.image, self.zoom, places.reshape(-1, 3), tangents)[0]
        # Rays that saw nothing, as in a frame of zeros, say nothing of the noise.
        heights = np.ma.masked_equal(abs(heights), 0).reshape(*counts, _NOISE_SAMPLES)
        local = 1.48 * np.ma.median(heights, axis=-1).filled(0)
        local = np.maximum(ndimage.uniform_filter(local, 3), 0.7 * local)
        isotropy = self._isotropy(places.reshape(*counts, _NOISE_SAMPLES, 3)[..., ::2, :])
        return local * np.clip(isotropy**3, 0.4, 1) / self._sensitivity

    def seeds(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Places on clear ridges, the clearest first; their tangents, heights and noise."""
        places = self._crests()
        tangents = np.concatenate(
            [self._tangents(part) for part in np.array_split(places, len(places) // 2**16 + 1)]
        )
        ahead, behind = (
            ray_heights(self.image, self.zoom, places, way * tangents)[1] for way in (1, -1)
        )
        # A speck raises only the near ends of the rays.
        further = [self.heights(places + way * RAY / 2 * tangents, tangents) for way in (1, -1)]
        heights = np.minimum(np.minimum(ahead, behind), 2 * np.minimum(*further))
        order = np.argsort(-heights, kind="stable")
        strong = heights[order[min(RAY, len(order) - 1)]] if len(order) else 0
        noise = np.maximum(self.noise(places), max(_MIN_NOISE * strong / self._sensitivity, 1e-5))
        order = order[(heights > SIGNIFICANT * noise)[order]]
        return places[order], tangents[order], heights[order], noise[order]

    def _crests(self) -> np.ndarray:
        """Voxels that top their neighbours along all axes but one, and their surroundings."""
        image = self.image.reshape(self.image.shape[-self.ndim :])
        tops = np.zeros(image.shape, np.uint8)
        for axis in range(self.ndim):
            check_cancelled()
            rows, counts = np.moveaxis(image, axis, 0), np.moveaxis(tops, axis, 0)
            counts[1:-1] += (rows[1:-1] > rows[:-2]) & (rows[1:-1] >= rows[2:])
        voxels = np.argwhere((tops >= self.ndim - 1).reshape(self.image.shape))
        reach = np.ceil(FLANK * self.zoom[:3]).astype(int) * np.eye(3, dtype=int)[-self.ndim :]
        last = np.array(self.image.shape) - 1
        around = [self.image[*np.clip(voxels + step, 0, last).T] for step in (*reach, *-reach)]
        places = voxels / self.zoom[:3]
        return places[self.image[*voxels.T] - np.mean(around, axis=0) > self.noise(places)]

    def _tangents(self, places: np.ndarray) -> np.ndarray:
        """The direction in which brightness curves least, in a space where the blur is round."""
        steps = np.diag([self.zoom[3], 1, 1])[-self.ndim :]
        tangents = np.linalg.eigh(self._hessians(places, steps))[1][:, :, -1] @ steps
        return tangents / np.linalg.norm(tangents, axis=1, keepdims=True)

    def _hessians(self, places: np.ndarray, steps: np.ndarray) -> np.ndarray:
        hessians = np.empty((len(places), len(steps), len(steps)))
        for i, j in combinations_with_replacement(range(len(steps)), 2):
            check_cancelled()
            plus, minus = steps[i] + steps[j], steps[i] - steps[j]
            corners = self.at(places + 0.6 * np.array([plus, -plus, minus, -minus])[:, None])
            hessians[:, i, j] = hessians[:, j, i] = np.nan_to_num([1, 1, -1, -1] @ corners)
        return hessians

    def _isotropy(self, probes: np.ndarray) -> np.ndarray:
        """For each tile: 1 in noise of any grain, and less in a mesh of filaments, which curve
        the brightness in one direction only."""
        hessians = self._hessians(probes.reshape(-1, 3), np.eye(3)[1:])
        bends = np.sort(abs(np.linalg.eigvalsh(hessians))).reshape(*probes.shape[:-1], 2)
        shares = np.where(bends[..., 1] > 0, bends[..., 0] / (bends[..., 1] + 1e-30), _ISOTROPIC)
        return ndimage.uniform_filter(shares.mean(axis=-1), 3) / _ISOTROPIC


def _smoothed(values: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
    """NaN stays where it is, and does not spread."""
    missing = np.isnan(values)
    smooth = gaussian_smooth(np.where(missing, np.float32(0), values), sigmas)
    if missing.any():
        known = gaussian_smooth((~missing).astype(np.float32), sigmas)
        smooth /= np.where(missing, np.nan, known)
    return smooth
