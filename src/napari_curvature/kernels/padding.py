"""Blocks as the stencil kernels take them: native floats inside a replicated border."""

import numpy as np

from napari_curvature.kernels.jit import kernel


def interior(padded: np.ndarray) -> np.ndarray:
    return padded[(slice(1, -1),) * padded.ndim]


def pad(block: np.ndarray, dtype: np.dtype | type) -> np.ndarray:
    """A contiguous copy of `block` with one more voxel on every side."""
    padded = np.empty([length + 2 for length in block.shape], dtype)
    interior(padded)[...] = block
    replicate_border(padded)
    return padded


def replicate_border(padded: np.ndarray) -> None:
    _replicate_rows_and_columns(padded.reshape(-1, *padded.shape[-2:]))
    if padded.ndim == 3:
        padded[0], padded[-1] = padded[1], padded[-2]


@kernel
def _replicate_rows_and_columns(planes: np.ndarray) -> None:
    depth, height, width = planes.shape
    for z in range(depth):
        for y in range(1, height - 1):
            planes[z, y, 0] = planes[z, y, 1]
            planes[z, y, width - 1] = planes[z, y, width - 2]
        for x in range(width):
            planes[z, 0, x] = planes[z, 1, x]
            planes[z, height - 1, x] = planes[z, height - 2, x]
