"""Reading boxes of pixels out of an HDF5 dataset."""

import functools
import importlib
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

import numpy as np

from napari_curvature.engine.grid import Region
from napari_curvature.io.instruments.planes import PlanePixels, library

# Stored chunks are often tiny, and a task for each would cost more than reading it.
_CHUNK_SIDE = 1024


@functools.cache
def _h5py() -> Any:
    with suppress(ImportError):
        importlib.import_module("hdf5plugin")  # It registers more kinds of compression.
    return library("h5py", "HDF5 and Imaris files")


def open_hdf5(path: Path) -> Any:
    h5py = _h5py()
    if not h5py.is_hdf5(path):
        raise ValueError("it is not an HDF5 file, whatever its name says, or is damaged.")
    return h5py.File(path, "r")


class DatasetPixels(PlanePixels):
    def __init__(self, path: Path, dataset: Any, axes: str, shape: Sequence[int]) -> None:
        """`shape` leaves out any padding at the dataset's far ends."""
        super().__init__(path, shape, dataset.dtype, 0)
        self.name, stored = dataset.name, dataset.chunks or (1,) * len(shape)
        self.chunks = tuple(
            min(length, size * (max(_CHUNK_SIDE // size, 1) if axis in "YX" else 1))
            for axis, length, size in zip(axes, self.shape, stored, strict=True)
        )
        plist = dataset.id.get_create_plist()
        for code, *_ in map(plist.get_filter, range(plist.get_nfilters())):
            if not _h5py().h5z.filter_avail(code):
                raise ValueError(
                    f"its compression (HDF5 filter {code}) needs another package: "
                    "pip install hdf5plugin."
                )

    def open(self) -> Any:
        # Opened for each read, since an open file is locked against the program that wrote it.
        return nullcontext()

    def plane(self, file: Any, index: tuple[int, ...], window: Region) -> np.ndarray:
        with open_hdf5(self.path) as opened:
            return opened[self.name][window]
