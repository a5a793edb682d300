"""MRC, the format of electron tomograms and maps."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from napari_curvature.engine.grid import Region
from napari_curvature.io.contents import Contents, check_series
from napari_curvature.io.instruments.planes import PlanePixels, library
from napari_curvature.stack.calibration import Calibration
from napari_curvature.stack.units import finite, positive

_HEADER_BYTES = 1024
_IMOD_STAMP = 1146047817


class _MrcPixels(PlanePixels):
    offset: int
    stored: np.dtype

    def open(self) -> Any:
        return self.path.open("rb")

    def plane(self, file: Any, index: tuple[int, ...], window: Region) -> np.ndarray:
        # Not the library's memory map: its pages would count as this process's memory.
        (rows, columns), width = window, self.shape[-1]
        row = np.ravel_multi_index((*index, rows.start), self.shape[:-1])
        file.seek(self.offset + int(row) * width * self.stored.itemsize)
        strip = file.read((rows.stop - rows.start) * width * self.stored.itemsize)
        return np.frombuffer(strip, self.stored).reshape(-1, width)[:, columns]


def read_mrc(path: Path, series: int) -> Contents:
    mrcfile = library("mrcfile", "MRC files")
    check_series(series, 1)
    with mrcfile.open(path, header_only=True) as file:
        header = file.header
    shape = mrcfile.utils.data_shape_from_header(header)
    stored = mrcfile.utils.data_dtype_from_header(header)
    # IMOD marks its files, and has a flag for bytes that are signed as the standard says.
    stamp, flags = np.frombuffer(header.tobytes()[152:160], header.nx.dtype)
    if header.mode == 0 and stamp == _IMOD_STAMP and not flags & 1:
        stored = np.dtype(np.uint8)
    pixels = _MrcPixels(path, shape, stored, len(shape) - 2)
    pixels.offset, pixels.stored = _HEADER_BYTES + int(header.nsymbt), stored
    end, size = pixels.offset + math.prod(pixels.shape) * stored.itemsize, path.stat().st_size
    if end > size:
        raise ValueError(f"it is truncated: its header claims {end} bytes and it has {size}.")
    order = [int(header.maps), int(header.mapr), int(header.mapc)]
    axes = "T" + ("".join(" XYZ"[n] for n in order) if sorted(order) == [1, 2, 3] else "ZYX")
    sizes = {
        axis.upper(): positive(f"{float(header.cella[axis]) / max(int(header[f'm{axis}']), 1):.7g}")
        for axis in "zyx"
    }
    if len(shape) == 3 and header.ispg == 0 and header.mz == 1:
        # Separate images, such as a tilt series.
        axes, sizes["Z"] = "QYX", None
    origin = {axis.upper(): finite(header.origin[axis]) for axis in "zyx"}
    unit = "angstrom" if sizes["X"] else None
    return Contents(
        [pixels], axes[-len(shape) :], Calibration.of(sizes, unit, None, origin), [path]
    )
