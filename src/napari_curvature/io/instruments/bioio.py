"""Any other format, through bioio and whichever of its readers the user has installed."""

from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from napari_curvature.engine.grid import Region
from napari_curvature.engine.views import Pixels
from napari_curvature.io.contents import Contents, check_series
from napari_curvature.stack.calibration import Calibration
from napari_curvature.stack.units import positive


class _LazyPixels(Pixels):
    def __init__(self, array: Any) -> None:
        self.array, self.shape, self.dtype = array, array.shape, array.dtype
        self.chunks = array.chunksize

    def read(self, region: Region) -> np.ndarray:
        # This already runs on one of dask's threads.
        return np.asarray(self.array[region].compute(scheduler="synchronous"))


def read_with_bioio(path: Path, series: int) -> Contents:
    try:
        from bioio import BioImage
    except ImportError:
        raise ValueError(
            "it is not a TIFF, OME-Zarr, ND2, CZI, LIF, MRC, HDF5, NumPy, PNG or JPEG file. "
            "For other formats, install bioio and its reader for them: pip install bioio."
        ) from None
    try:
        image = BioImage(path)
    except Exception as error:
        raise ValueError(f"it is not a TIFF file, and bioio cannot read it: {error}") from error
    check_series(series, len(image.scenes))
    image.set_scene(series)
    array, order = image.dask_data, image.dims.order
    kept = [length > 1 or axis in "YX" for axis, length in zip(order, array.shape, strict=True)]
    sizes = dict(zip("ZYX", map(positive, image.physical_pixel_sizes), strict=True))
    interval = getattr(image, "time_interval", None)
    interval = interval.total_seconds() if isinstance(interval, timedelta) else interval
    return Contents(
        [_LazyPixels(array[tuple(slice(None) if keep else 0 for keep in kept)])],
        "".join(axis for axis, keep in zip(order, kept, strict=True) if keep),
        Calibration.of(sizes, "um" if sizes["X"] else None, positive(interval)),
        [path],
        len(image.scenes),
        [str(name) for name in image.channel_names or []],
        series_names=list(image.scenes),
    )
