"""Filters whose reach is counted in cell radii, whatever the voxels' shape."""

import math
from dataclasses import dataclass

import numpy as np

from napari_curvature.engine.progress import check_cancelled
from napari_curvature.kernels.gaussian import gaussian_smooth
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
        copy = np.array(values, np.float32, order="C")
        return gaussian_smooth(copy, [width * radius for radius in self.radii], truncate=3)

    def noise_after(self, width: float) -> float:
        """What is left of white noise of 1 after `blur`."""
        return math.prod(max(2 * math.sqrt(math.pi) * width * r, 1) for r in self.radii) ** -0.5

    def width_for(self, noise: float, wanted: float, least: float, most: float) -> float:
        """The narrowest blur from `least` to `most` that brings `noise` down to `wanted`."""
        widths = np.geomspace(least, max(most, least), 24)
        enough = (width for width in widths if noise * self.noise_after(width) <= wanted)
        return float(next(enough, widths[-1]))

    def highest(self, values: np.ndarray, reach: float) -> np.ndarray:
        return _over_boxes(np.maximum, values, self.voxels(reach))

    def lowest(self, values: np.ndarray, reach: float) -> np.ndarray:
        return _over_boxes(np.minimum, values, self.voxels(reach))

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


def _over_boxes(pick: np.ufunc, values: np.ndarray, reaches: list[int]) -> np.ndarray:
    """By doubling the window: whole-array steps, several times faster than SciPy's queue."""
    for axis, reach in enumerate(reaches):
        check_cancelled()
        reach = min(reach, values.shape[axis] - 1)
        widths = [(reach * (dim == axis),) * 2 for dim in range(values.ndim)]
        line, covered = np.moveaxis(np.pad(values, widths, "edge"), axis, 0), 1
        while step := min(covered, 2 * reach + 1 - covered):
            line, covered = pick(line[:-step], line[step:]), covered + step
        values = np.moveaxis(line, 0, axis)
    return values
