"""Computing one region of a lazy result from that region of its inputs, past dask's chunks."""

from dataclasses import replace

import numpy as np

from napari_curvature.engine.arrays import Array, read_regions
from napari_curvature.engine.blocks import Block, grow
from napari_curvature.engine.grid import Region
from napari_curvature.engine.lineage import derivation_of
from napari_curvature.engine.run import run_window


def compute_region(array: Array, region: Region) -> np.ndarray:
    """`array[region]`, at the cost of the region and its halo. Axes of length 1 are kept."""
    region = tuple(slice(0, 1) if n == 1 else r for r, n in zip(region, array.shape, strict=True))
    derivation = derivation_of(array)
    if not derivation:
        return read_regions(array, [region])[0]
    job, grid, *inputs = derivation
    depths = dict(zip(grid.dims, job.halo or grid.frame_shape, strict=True))
    block = Block(region, grow(region, [depths.get(d, 0) for d in range(array.ndim)], array.shape))
    pieces = [compute_region(source, block.outer) for source in inputs]
    window = tuple(block.keep[dim] for dim in grid.dims)
    return run_window(job, replace(grid, shape=pieces[0].shape), window, *pieces)
