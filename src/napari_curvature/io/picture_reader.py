"""PNG and JPEG. A palette image gives its indices, since masks are saved so."""

import warnings
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from napari_curvature.engine.grid import Region
from napari_curvature.io.contents import Contents, check_series
from napari_curvature.io.instruments.planes import PlanePixels
from napari_curvature.stack.calibration import Calibration

_BIT_DEPTH_IN_PNG = 24
_START_OF_SCAN, _END_OF_JPEG = b"\xff\xda", b"\xff\xd9"


def _picture(path: Path) -> Any:
    from PIL import Image

    with warnings.catch_warnings():
        # Large is no reason to warn here. Pillow still refuses absurd sizes.
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        return Image.open(path, formats=["PNG", "JPEG"])


class _PicturePixels(PlanePixels):
    def open(self) -> Any:
        # Decoded for each read: a folder of thousands must not stay in memory.
        return nullcontext(self.path)

    def plane(self, file: Any, index: tuple[int, ...], window: Region) -> np.ndarray:
        if self.dtype == np.uint16:
            # Pillow would cut 16-bit colour to 8.
            from imagecodecs import png_decode

            return png_decode(self.path.read_bytes())[window]
        with _picture(self.path) as picture:
            return np.asarray(picture)[window]


def read_picture(path: Path, series: int) -> Contents:
    check_series(series, 1)
    with _picture(path) as picture:
        (width, height), samples = picture.size, len(picture.getbands())
        dtype: Any = bool if picture.mode == "1" else np.uint8
        stored = path.read_bytes()
        if picture.format == "PNG":
            picture.verify()
            dtype = np.uint16 if stored[_BIT_DEPTH_IN_PNG] == 16 else dtype
            # Pillow shows 16-bit grey with alpha as four bands.
            samples = 2 if stored[_BIT_DEPTH_IN_PNG + 1] == 4 else samples
        elif stored.rfind(_END_OF_JPEG) < stored.rfind(_START_OF_SCAN):
            raise ValueError("it is truncated.")
    shape = (height, width, samples)[: 2 + (samples > 1)]
    pixels = _PicturePixels(path, shape, dtype, 0)
    return Contents([pixels], "YXS"[: len(shape)], Calibration(), [path])
