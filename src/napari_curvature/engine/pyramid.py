"""Halving and doubling arrays, NumPy or dask, on a lattice that does not depend on chunks."""

from collections.abc import Callable, Sequence
from functools import partial

import dask.array as da
import numpy as np

from napari_curvature.engine.arrays import Array, float_dtype


def halve(array: Array, dims: Sequence[int], pool: Callable[..., np.ndarray]) -> Array:
    """Pool pairs along each of `dims`; an odd voxel at the end stands alone."""
    if isinstance(array, np.ndarray):
        return pool(array, dims)
    even = {dim: _even_chunks(array.chunks[dim]) for dim in dims}
    lazy = array.rechunk(even)
    chunks = [
        tuple(-(-size // 2) for size in sizes) if dim in dims else sizes
        for dim, sizes in enumerate(lazy.chunks)
    ]
    dtype = pool(np.zeros((1,) * array.ndim, array.dtype), dims).dtype
    meta = np.empty((0,) * array.ndim, dtype)
    return da.map_blocks(partial(pool, dims=dims), lazy, chunks=chunks, meta=meta)


def double(array: Array, dims: Sequence[int], shape: Sequence[int]) -> Array:
    """Undo `halve` by repeating each voxel, up to `shape`."""
    if isinstance(array, np.ndarray):
        for dim in reversed(dims):
            array = np.repeat(array, 2, dim)
    else:
        chunks = [
            tuple(size * (2 if dim in dims else 1) for size in sizes)
            for dim, sizes in enumerate(array.chunks)
        ]
        whole = partial(double, dims=dims, shape=[2 * length for length in array.shape])
        array = da.map_blocks(whole, array, chunks=chunks, meta=array._meta)
    return array[tuple(slice(length) for length in shape)]


def pool_mean(block: np.ndarray, dims: Sequence[int]) -> np.ndarray:
    """The mean of each cell's finite voxels, or NaN."""
    values = block.astype(float_dtype(block.dtype), copy=False)
    if dims and not any(block.shape[dim] % 2 for dim in dims):
        with np.errstate(invalid="ignore"):
            sums = _pool(values, dims, np.add)
        if np.isfinite(sums).all():
            return np.multiply(sums, 0.5 ** len(dims), out=sums)
    finite = np.isfinite(values)
    values = np.where(finite, values, 0)
    counts = _pool(finite.view(np.uint8), dims, np.add)
    with np.errstate(invalid="ignore"):
        return _pool(values, dims, np.add) / counts


def pool_all(block: np.ndarray, dims: Sequence[int]) -> np.ndarray:
    """Whether each cell is True throughout."""
    return _pool(block, dims, np.logical_and)


def _pool(block: np.ndarray, dims: Sequence[int], combine: np.ufunc) -> np.ndarray:
    for dim in dims:
        before = (slice(None),) * dim
        even, odd = (block[(*before, slice(first, None, 2))] for first in (0, 1))
        block, paired = np.empty(even.shape, even.dtype), (*before, slice(odd.shape[dim]))
        combine(even[paired], odd, out=block[paired])
        alone = (*before, slice(odd.shape[dim], None))
        block[alone] = even[alone]
    return block


def _even_chunks(sizes: Sequence[int]) -> tuple[int, ...]:
    # Merged, so that chunks do not shrink with every level.
    size = max(max(sizes) + max(sizes) % 2, 32)
    whole, rest = divmod(sum(sizes), size)
    return (size,) * whole + (rest,) * bool(rest)
