"""Running over all frames: whole where they fit in memory, and else in blocks."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.delayed import delayed

from napari_curvature.engine.arrays import Array, source_of
from napari_curvature.engine.blocks import Block, Chunks, blocks_of
from napari_curvature.engine.grid import Grid, Region
from napari_curvature.engine.job import Job
from napari_curvature.engine.plans import block_memory, plan_blocks
from napari_curvature.engine.progress import inside_task, to_numpy
from napari_curvature.engine.run import check_fits, run
from napari_curvature.methods.cells.block import Finder, in_reading_order, label_block, label_whole
from napari_curvature.methods.cells.stitching import Piece, number_pieces

# The bytes that a voxel takes before binning.
_FINE_BYTES = 16
# In halos: the least side of a block.
_LEAST_BLOCK = 3.5


def label_frames(
    colours: list[Array], seeds: Array | None, grid: Grid, finders: np.ndarray
) -> Array:
    """`finders` holds each channel's `Finder` or None, and broadcasts over the image."""
    arrays = [*colours, *([] if seeds is None else [seeds])]
    found = [finder for finder in finders.flat if finder]
    chunks, halo = _plan(grid, found)
    if all(len(sizes) == 1 for sizes in chunks):
        whole = partial(_label_frame, grid.spacing, len(colours))
        work = max((finder.voxel_bytes() for finder in found), default=_FINE_BYTES) // 4
        job = Job(whole, halo=None, work_arrays=work, dtype=np.uint32)
        return run(job, grid, *arrays, finders)
    every = np.broadcast_to(finders, grid.shape)
    arrays[len(colours) :] = [np.broadcast_to(a, grid.shape) for a in arrays[len(colours) :]]
    frames = [
        _in_blocks(
            arrays, len(colours), grid, frame, every[grid.region(frame)].flat[0], chunks, halo
        )
        for frame in grid.frames()
    ]
    outer = [grid.shape[dim] for dim in grid.outer_dims]
    stacked = da.stack(frames).reshape(*outer, *grid.frame_shape, merge_chunks=False)
    result: da.Array = stacked.transpose(np.argsort(grid.outer_dims + grid.dims).tolist())
    if isinstance(colours[0], da.Array):
        return result
    check_fits(grid.shape, result.dtype, "The result", "Pass the image as a dask or zarr array.")
    return to_numpy(result)


def _plan(grid: Grid, finders: Sequence[Finder]) -> tuple[Chunks, list[int]]:
    """Blocks follow neither chunks nor threads, so every way of calling gives the same labels."""
    reach = max((finder.reach(grid.spacing) for finder in finders), default=0)
    halo = [math.ceil(reach / size) + 1 for size in grid.spacing]
    cost = _FINE_BYTES + max((f.voxel_bytes() / math.prod(f.bins) for f in finders), default=0)
    # Cells too large for the budget overrun it, rather than leave blocks that are all halo.
    least = math.prod(
        min(n, _LEAST_BLOCK * depth) for n, depth in zip(grid.frame_shape, halo, strict=True)
    )
    check_fits(
        [math.ceil(least * cost)], np.dtype(np.uint8), "A block of these cells", "Bin the image."
    )
    cost = max(int(min(cost, block_memory() / least)), 1)
    return plan_blocks(grid.frame_shape, halo, cost), halo


def _label_frame(spacing: Sequence[float], count: int, *blocks: np.ndarray) -> np.ndarray:
    *seeds, table = blocks[count:]
    labels = label_whole(table.item(), spacing, blocks[:count], *seeds)
    return labels if seeds else in_reading_order(labels)


def _cut(array: Array, region: Region) -> Any:
    """A task reads a stored region itself, so that dask keeps no chunks for its neighbours."""
    source = source_of(array) if isinstance(array, da.Array) else None
    return array[region] if source is None else partial(source.__getitem__, region)


def _read(grid: Grid, parts: Sequence[Any]) -> list[np.ndarray]:
    return [grid.frame_view(np.asarray(part() if callable(part) else part)) for part in parts]


def _for_frame(grid: Grid, finder: Finder | None, count: int, *parts: Any) -> Finder | None:
    with inside_task():
        windows = _read(grid, parts)
        return finder and finder.for_frame([windows[n::count] for n in range(count)])


def _label_part(grid: Grid, count: int, finder: Finder | None, *parts: Any) -> np.ndarray:
    with inside_task():
        blocks = _read(grid, parts)
        return label_block(finder, grid.spacing, blocks[:count], *blocks[count:])


def _inner(keep: Region, labels: np.ndarray) -> np.ndarray:
    return labels[keep].astype(np.uint32)


def _in_blocks(
    arrays: list[Array],
    count: int,
    grid: Grid,
    frame: tuple[int, ...],
    finder: Finder | None,
    chunks: Chunks,
    halo: Sequence[int],
) -> da.Array:
    bins = finder.bins if finder else (1,) * len(chunks)
    blocks = [_aligned(block, bins) for block in blocks_of(chunks, halo)]
    windows = [grid.region(frame, w) for w in finder.windows(grid.frame_shape)] if finder else []
    sample = [_cut(colour, window) for window in windows for colour in arrays[:count]]
    own = delayed(partial(_for_frame, grid, finder, count))(*sample)
    label = delayed(partial(_label_part, grid, count), name="cells")
    parts = [
        label(own, *(_cut(array, grid.region(frame, block.outer)) for array in arrays))
        for block in blocks
    ]
    counts = [len(sizes) for sizes in chunks]
    pairs = zip(parts, blocks, strict=True)
    if len(arrays) > count:
        done = [delayed(partial(_inner, block.keep))(part) for part, block in pairs]
    else:
        pieces = [
            delayed(partial(Piece, block=block, frame_shape=grid.frame_shape))(part)
            for part, block in pairs
        ]
        tables = delayed(number_pieces)(counts, *pieces)
        done = [delayed(Piece.numbered)(piece, tables, i) for i, piece in enumerate(pieces)]
    nested = np.empty(len(blocks), object)
    for i, block in enumerate(blocks):
        shape = [part.stop - part.start for part in block.inner]
        nested[i] = da.from_delayed(done[i], shape, np.uint32)
    return da.block(nested.reshape(counts).tolist())


def _aligned(block: Block, bins: Sequence[int]) -> Block:
    """So that every block bins the same voxels together."""
    outer = (slice(p.start - p.start % n, p.stop) for p, n in zip(block.outer, bins, strict=True))
    return Block(block.inner, tuple(outer))
