"""Averaging a frame with its neighbours in time, wherever they show the same thing.

Two frames are compared at a fine and a coarse scale. A neighbour counts in full where they differ
by no more than noise, and not at all where they clearly do: so a flash leaves no ghost. Steady
motion cancels in the mean of the frames before and after, so that mean is compared as well.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from napari_curvature.kernels.jit import kernel
from napari_curvature.kernels.primal_dual import sparseness
from napari_curvature.methods.denoise.model import blur
from napari_curvature.methods.denoise.noise import Noise, share_after_blur

_REACH = 4
# Blurs in finest voxels: the two scales, and the area over which a difference is judged.
_SCALES, _POOLING = (1.2, 3.0), 2.5
# A neighbour's weight falls from 1 to 0 between these squared differences, over the noise's.
_SAME, _DIFFERENT = 1.5, 4.0
# Each frame keeps what is coarser than this, and so its own brightness.
_OWN_LIGHT = 12.0
_LEAST_VARIANCE = 0.1


class Frame(NamedTuple):
    """In units of the noise."""

    values: np.ndarray
    """With something plausible where `missing`."""
    missing: np.ndarray | None
    looks: tuple[np.ndarray, ...] = ()
    """The values at both scales, each over what its blur leaves of the noise; their variance."""


@dataclass(frozen=True)
class Merging:
    adaptive: bool = True
    least: float = 0.0
    """The weight that the two nearest frames have, whatever they show."""

    @property
    def reach(self) -> int:
        return _REACH if self.adaptive else int(self.least > 0)

    def merge(
        self, frame_at: Callable[[int], Frame | None], ratios: Sequence[float], shared: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The frame at lag 0 averaged with others, and the share of its variance that is left."""
        own = frame_at(0)
        assert own is not None
        change = np.zeros_like(own.values)
        total, squares = np.ones_like(change), np.ones_like(change)
        for lag in range(1, self.reach + 1):
            others = [other for other in (frame_at(-lag), frame_at(lag)) if other is not None]
            pairs = [(other, other) for other in others] + [tuple(others)] * (len(others) == 2)
            unlike = [self._unlikeness(own, pair, ratios, shared) for pair in pairs]
            for other, alone in zip(others, unlike, strict=False):
                least = self.least if lag == 1 else 0.0
                _add(
                    *_flat(own.values, other.values, alone, unlike[-1], change, total, squares),
                    least,
                )
        change /= total
        change -= blur(change.copy(), _OWN_LIGHT * sparseness(ratios) ** 2, ratios)
        return own.values + change, shared + (1 - shared) * squares / (total * total)

    def _unlikeness(
        self, own: Frame, pair: Sequence[Frame], ratios: Sequence[float], shared: float
    ) -> np.ndarray:
        """How far the mean of `pair` is from `own`: about 1 for noise, infinite where missing."""
        out = np.full_like(own.values, _DIFFERENT)
        if self.adaptive:
            share = (1 - shared) * (1 if pair[0] is pair[1] else 0.5)
            looks = (_flat(*frame.looks) for frame in (own, *pair))
            _compare(*looks, np.float32(1 - shared), np.float32(share / 2), out.ravel())
            out = blur(out, _POOLING * sparseness(ratios), ratios)
        for other in pair:
            if other.missing is not None:
                out[other.missing] = np.inf
        return out


def with_looks(frame: Frame, noise: Noise, ratios: Sequence[float]) -> Frame:
    looks = [blur(frame.values.copy(), scale, ratios) for scale in _SCALES]
    variance = 1 + np.float32(noise.growth / noise.sigma) * looks[-1]
    variance = np.maximum(variance, max((noise.floor / noise.sigma) ** 2, _LEAST_VARIANCE))
    for look, scale in zip(looks, _SCALES, strict=True):
        share = share_after_blur(noise, scale * (ratios[-1] * ratios[-2]) ** 0.5)
        if len(ratios) == 3:
            taps = np.exp(-0.5 * (np.arange(-9, 10) / (scale * ratios[0])) ** 2)
            share *= np.sum(taps * taps) / taps.sum() ** 2
        look /= np.float32(share**0.5)
    return frame._replace(looks=(*looks, variance))


def _flat(*arrays: np.ndarray) -> tuple[np.ndarray, ...]:
    return tuple(array.reshape(-1) for array in arrays)


@kernel
def _compare(
    own: tuple[np.ndarray, ...],
    a: tuple[np.ndarray, ...],
    b: tuple[np.ndarray, ...],
    own_share: float,
    other_share: float,
    out: np.ndarray,
) -> None:
    half = np.float32(0.5)
    for i in range(len(out)):
        fine = own[0][i] - half * (a[0][i] + b[0][i])
        coarse = own[1][i] - half * (a[1][i] + b[1][i])
        variance = own_share * own[2][i] + other_share * (a[2][i] + b[2][i])
        out[i] = half * (fine * fine + coarse * coarse) / variance


@kernel
def _add(
    own: np.ndarray,
    other: np.ndarray,
    alone: np.ndarray,
    paired: np.ndarray,
    change: np.ndarray,
    total: np.ndarray,
    squares: np.ndarray,
    least: float,
) -> None:
    for i in range(len(own)):
        room = np.float32(_DIFFERENT) - min(alone[i], paired[i])
        weight = min(max(room * np.float32(1 / (_DIFFERENT - _SAME)), np.float32(0)), np.float32(1))
        weight = max(weight * weight, np.float32(least)) * np.float32(alone[i] < np.inf)
        change[i] += weight * (other[i] - own[i])
        total[i] += weight
        squares[i] += weight * weight
