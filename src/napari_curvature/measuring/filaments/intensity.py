"""A frame's intensity, normalised for tracing."""

import numpy as np

from napari_curvature.engine.arrays import Array
from napari_curvature.engine.grid import Grid, Region
from napari_curvature.measuring.edges.pixels import Pixels
from napari_curvature.measuring.frames import Frame


def intensity(
    image: Array, grid: Grid, index: tuple[int, ...], region: Region | None = None
) -> np.ndarray:
    """float32 from about 0 to 1, without hot pixels, and NaN where nothing is known."""
    frame = Frame(image, grid, index)
    region = region or tuple(slice(0, length) for length in frame.shape)
    raw = frame[region]
    visible = raw != raw.min()
    # The lines of a drawn mask may be one pixel wide, and would pass for hot pixels.
    if (raw[visible] == raw.max()).all():
        return np.ascontiguousarray(visible, np.float32)
    no_objects = Frame(np.broadcast_to(np.uint8(0), image.shape), grid, index)
    values = Pixels(frame, no_objects).window(region).values
    return values / (np.max(abs(values), where=~np.isnan(values), initial=0) or np.float32(1))
