"""Cutting a landscape into hills."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from napari_curvature.kernels.jit import kernel
from napari_curvature.kernels.lanes import Lanes, Memory, Whole, along
from napari_curvature.kernels.unrolled import vector_kernel

_OUTSIDE, _SUMMIT = -2, -1


def hills(height: np.ndarray, inside: np.ndarray, ratios: Sequence[float]) -> np.ndarray:
    """Label each voxel of `inside` by the summit that the steepest way up leads to.

    Unlike flooding this needs no queue, and a label depends on nothing beyond its own hill.
    """
    # A rim of NaN, to which no way leads, spares the loops all tests of the border.
    values = np.full([length + 2 for length in height.shape], np.nan, np.float32)
    inner = (slice(1, -1),) * height.ndim
    np.copyto(values[inner], height, where=inside)
    steps, nearness = _steps(tuple(ratios))
    offsets = steps @ values.strides // values.itemsize
    ways, labels = np.full(values.size, _OUTSIDE, np.float32), np.zeros(values.shape, np.int32)
    _steepest(values.ravel(), tuple(offsets.tolist()), nearness, ways)
    _climb(ways, offsets, labels.ravel())
    return labels[inner].copy()


@functools.lru_cache(maxsize=16)
def _steps(ratios: tuple[float, ...]) -> tuple[np.ndarray, tuple[np.float32, ...]]:
    """To each neighbour, in the order of the array; and one over how far that is."""
    steps = np.array([s for s in itertools.product((-1, 0, 1), repeat=len(ratios)) if any(s)])
    return steps, tuple(map(np.float32, 1 / np.linalg.norm(steps / ratios, axis=1)))


@vector_kernel
def _steepest(
    values: Memory, offsets: Sequence[Whole], nearness: Sequence[Lanes], ways: Memory
) -> None:
    """The number of each voxel's steepest step up."""
    for p in along(offsets[-1], values.shape[0] - offsets[-1]):
        here = values[p]
        rises = [(values[p + to] - here) * by for to, by in zip(offsets, nearness, strict=True)]
        steepest, way = here.like(0), here.choose("==", here, _SUMMIT, _OUTSIDE)
        # Level ground drains toward its first voxel.
        for number in reversed(range(len(offsets) // 2)):
            way = rises[number].choose("==", 0, number, way)
        for number, rise in enumerate(rises):
            steepest, way = rise.at_least(steepest), rise.choose(">", steepest, number, way)
        ways[p] = way


@kernel
def _climb(ways: np.ndarray, offsets: np.ndarray, labels: np.ndarray) -> None:
    count = 0
    for p in range(ways.size):
        if ways[p] == _SUMMIT:
            count += 1
            labels[p] = count
    for p in range(ways.size):
        if ways[p] >= 0:
            top = q = p
            while not labels[np.uintp(top)]:
                top += offsets[np.uintp(ways[np.uintp(top)])]
            while q != top:
                labels[np.uintp(q)] = labels[np.uintp(top)]
                q += offsets[np.uintp(ways[np.uintp(q)])]
