"""One frame of an array, from which any thread reads any part."""

import math

import numpy as np

from napari_curvature.engine.arrays import Array, read_regions
from napari_curvature.engine.grid import Grid, Region
from napari_curvature.engine.plans import block_memory

# What finding the objects of a block needs, in bytes per voxel.
BYTES_PER_VOXEL = 24


class Frame:
    """A lazy frame is read once if it is small, and otherwise part by part."""

    def __init__(self, array: Array, grid: Grid, index: tuple[int, ...]) -> None:
        self.array, self.grid, self.index, self.shape = array, grid, index, grid.frame_shape
        self.is_small = math.prod(self.shape) * BYTES_PER_VOXEL <= block_memory()
        self._whole = self._read(None) if self.is_small else None

    def __getitem__(self, region: Region) -> np.ndarray:
        return self._read(region) if self._whole is None else self._whole[region]

    def _read(self, region: Region | None) -> np.ndarray:
        block = read_regions(self.array, [self.grid.region(self.index, region)])[0]
        return self.grid.frame_view(block)


def corner_of(region: Region) -> np.ndarray:
    return np.array([part.start for part in region])


def relative(region: Region, corner: np.ndarray | list[int]) -> Region:
    """`region`, counted from `corner`."""
    return tuple(slice(p.start - c, p.stop - c) for p, c in zip(region, corner, strict=True))


def union(regions: list[Region]) -> Region:
    return tuple(
        slice(min(part.start for part in parts), max(part.stop for part in parts))
        for parts in zip(*regions, strict=True)
    )
