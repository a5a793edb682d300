"""Computing one region of a lazy result from that region of its inputs, past dask's chunks."""

from dataclasses import replace

import numpy as np

from napari_curvature.engine.arrays import Array, read_regions
from napari_curvature.engine.blocks import Block, grow, snap
from napari_curvature.engine.grid import Region
from napari_curvature.engine.job import with_halo
from napari_curvature.engine.lineage import derivation_of
from napari_curvature.engine.run import run_now


def compute_region(array: Array, region: Region) -> np.ndarray:
    """`array[region]`, at the cost of the region and its halo. Axes of length 1 are kept."""
    region = tuple(slice(0, 1) if n == 1 else r for r, n in zip(region, array.shape, strict=True))
    derivation = derivation_of(array)
    if not derivation:
        return read_regions(array, [region])[0]
    job, grid, *inputs = derivation
    shape = grid.frame_shape
    needed = with_halo(job, tuple(region[dim] for dim in grid.dims), shape)
    # Whole steps, so that the piece has the image's lattice.
    needed = grow(snap(needed, job.lattice), [0] * len(shape), shape)
    by_dim = dict(zip(grid.dims, needed, strict=True))
    block = Block(region, tuple(by_dim.get(dim, part) for dim, part in enumerate(region)))
    pieces = [compute_region(source, block.outer) for source in inputs]
    window = tuple(block.keep[dim] for dim in grid.dims)
    return run_now(job, replace(grid, shape=pieces[0].shape), *pieces, window=window)
