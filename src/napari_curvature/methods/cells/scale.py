"""Filters whose reach is counted in cell radii, whatever the voxels' shape."""

import math
from dataclasses import dataclass

import numpy as np

from napari_curvature.engine.progress import check_cancelled
from napari_curvature.kernels.gaussian import gaussian_smooth
from napari_curvature.kernels.jit import inline, kernel
from napari_curvature.kernels.runs import at
from napari_curvature.methods.cells.distance import distances


@dataclass(frozen=True)
class Scale:
    radii: tuple[float, ...]
    """A typical cell's radius, in voxels along each axis."""

    @property
    def finest(self) -> float:
        return max(self.radii)

    @property
    def ratios(self) -> tuple[float, ...]:
        return tuple(radius / self.finest for radius in self.radii)

    @property
    def volume(self) -> float:
        """Of a typical cell, in voxels. A cell thinner than a plane still fills one."""
        ball = math.pi if len(self.radii) == 2 else 4 / 3 * math.pi
        return ball * math.prod(max(radius, 0.75) for radius in self.radii)

    @property
    def section(self) -> float:
        """Of a typical cell, in pixels of a plane."""
        return math.pi * math.prod(self.radii[-2:])

    def depth(self, inside: np.ndarray) -> np.ndarray:
        """The distance to the nearest voxel outside, in radii. The border is not outside."""
        check_cancelled()
        return distances(inside, [1 / radius for radius in self.radii])

    def voxels(self, reach: float) -> list[int]:
        return [round(reach * radius) for radius in self.radii]

    def blur(self, values: np.ndarray, width: float) -> np.ndarray:
        check_cancelled()
        widths = [width * radius for radius in self.radii]
        return gaussian_smooth(np.asarray(values, np.float32), widths, truncate=3)

    def noise_after(self, width: float) -> float:
        """What is left of white noise of 1 after `blur`."""
        return math.prod(max(2 * math.sqrt(math.pi) * width * r, 1) for r in self.radii) ** -0.5

    def width_for(self, noise: float, wanted: float, least: float, most: float) -> float:
        """The narrowest blur from `least` to `most` that brings `noise` down to `wanted`."""
        widths = np.geomspace(least, max(most, least), 24)
        enough = (width for width in widths if noise * self.noise_after(width) <= wanted)
        return float(next(enough, widths[-1]))

    def highest(self, values: np.ndarray, reach: float) -> np.ndarray:
        return _highest(values, self.voxels(reach))

    def lowest(self, values: np.ndarray, reach: float) -> np.ndarray:
        return -_highest(-values, self.voxels(reach))

    def opening(self, values: np.ndarray, reach: float, *, endless: bool = False) -> np.ndarray:
        """What lies under all that is narrower than twice `reach`. A slope runs on to the border.

        With `endless`, so does whatever fills a corner or lines a side, however narrow.
        """
        sizes = zip(self.voxels(reach), values.shape, strict=True)
        widths = [(min(extra, length - 1),) * 2 for extra, length in sizes]
        if endless:
            low = self.lowest(np.pad(values, widths, "edge"), reach)
        else:
            low = np.pad(self.lowest(values, reach), widths, "reflect", reflect_type="odd")
        inner = tuple(slice(n, n + size) for (n, _), size in zip(widths, values.shape, strict=True))
        return np.minimum(self.highest(low, reach)[inner], values)


def _highest(values: np.ndarray, reaches: list[int]) -> np.ndarray:
    """By doubling the window: whole-line steps, several times faster than SciPy's queue."""
    values = np.array(values, np.float32, order="C")
    for axis, reach in enumerate(reaches):
        check_cancelled()
        lines = values.reshape(math.prod(values.shape[:axis]), values.shape[axis], -1)
        if reach := min(reach, values.shape[axis] - 1):
            _spread(lines.reshape(len(lines), -1), lines.shape[2], reach)
    return values


@kernel
def _spread(slabs: np.ndarray, stride: int, reach: int) -> None:
    """Each slab's maximum over `reach` steps of `stride` either way, in strips for the cache."""
    length, widest = slabs.shape[1] // stride, min(stride, 64)
    buffers = np.empty((2, (length + 2 * reach) * widest), np.float32)
    for slab in slabs:
        for first in range(0, stride, widest):
            width, here, there = min(widest, stride - first), buffers[0], buffers[1]
            here[: reach * width] = -np.inf
            here[(length + reach) * width :] = -np.inf
            rows, run = (1, length) if stride == 1 else (length, width)
            for n in range(rows):
                _copy(slab, n * stride + first, here, (n + reach) * width, run)
            covered = 1
            while covered <= 2 * reach:
                step = min(covered, 2 * reach + 1 - covered)
                covered += step
                _larger(here, step * width, there, (length + 2 * reach + 1 - covered) * width)
                here, there = there, here
            for n in range(rows):
                _copy(here, n * width, slab, n * stride + first, run)


@inline
def _larger(source: np.ndarray, ahead: int, target: np.ndarray, count: int) -> None:
    for x in range(count):
        one, other = at(source, 0, x), at(source, ahead, x)
        target[np.uintp(x)] = one if one > other else other


@inline
def _copy(source: np.ndarray, start: int, target: np.ndarray, to: int, count: int) -> None:
    for x in range(count):
        target[np.uintp(to + x)] = at(source, start, x)
