"""Writing a dask array into a zarr array so that an interrupted run can go on."""

import itertools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from napari_curvature.engine.grid import Region
from napari_curvature.engine.streaming import Index, write_blocks
from napari_curvature.io.storage import Storage
from napari_curvature.io.zarr.library import zarr

_LONGEST_CHUNK = {"Z": 8, "Y": 1024, "X": 1024}
_SHORTEST_ROW = 32
_COMPRESSOR: Any = {"id": "blosc", "cname": "zstd", "clevel": 1, "shuffle": 1}


def store_array(
    array: da.Array, storage: Storage, path: Path, marks: Path, *, scratch: bool = False
) -> Any:
    """Write the blocks that have no file in the folder `marks` yet, and return the zarr array.

    A `scratch` array is read once, with halos, so it has small chunks and no compression.
    """
    longest = {"Z": 16, "Y": 160, "X": 160} if scratch else _LONGEST_CHUNK
    array, chunks = _aligned(array, storage, longest)
    if not marks.exists():
        zarr.create_array(
            path,
            shape=storage.shape,
            chunks=chunks,
            dtype=storage.dtype,
            fill_value=0,
            compressors=None if scratch else _COMPRESSOR,
            zarr_format=2,
            chunk_key_encoding={"name": "v2", "separator": "/"},
            overwrite=True,
        )
        marks.mkdir(parents=True)
    for leftover in path.rglob("*.partial"):
        leftover.unlink()
    stored = zarr.open_array(path, mode="r+", zarr_format=2)
    if storage.dtype.kind == "f":
        # zarr takes long to see whether a chunk of floats is empty, and few are. `open_array`
        # ignores this setting.
        config = {"write_empty_chunks": True}
        stored = zarr.Array(zarr.AsyncArray(stored.metadata, stored.store_path, config))
    done = {tuple(map(int, mark.name.split("."))) for mark in marks.iterdir()}
    write_blocks(array, _Writer(stored, storage, marks), done)
    return stored


@dataclass(frozen=True)
class _Writer:
    stored: Any
    storage: Storage
    marks: Path

    def __call__(self, block: np.ndarray, region: Region, index: Index) -> None:
        values, target = self.storage.place(block, region)
        self.stored[target] = values
        (self.marks / ".".join(map(str, index))).touch()


def _aligned(
    array: da.Array, storage: Storage, longest: dict[str, int]
) -> tuple[da.Array, tuple[int, ...]]:
    """Chunks that no two blocks share. Blocks are recut only where that needs tiny chunks."""
    chunks, recut = {}, {}
    for dim, (letter, sizes) in enumerate(zip(storage.stored_as, array.chunks, strict=True)):
        most = longest.get(letter, 1)
        common = math.gcd(*itertools.accumulate(sizes[:-1]))
        size = next(n for n in range(min(most, sum(sizes)), 0, -1) if common % n == 0)
        if letter in "YX" and size < min(_SHORTEST_ROW, sum(sizes)):
            size = min(most, 256)
            recut[dim] = max(max(sizes) // size, 1) * size
        chunks[letter] = size
    return array.rechunk(recut), tuple(chunks.get(letter, 1) for letter in storage.axes)
