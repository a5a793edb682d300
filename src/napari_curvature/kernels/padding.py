"""Blocks as the stencil kernels take them: native floats inside a replicated border."""

import numpy as np


def interior(padded: np.ndarray) -> np.ndarray:
    return padded[(slice(1, -1),) * padded.ndim]


def pad(block: np.ndarray, dtype: np.dtype | type) -> np.ndarray:
    """A contiguous copy of `block` with one more voxel on every side."""
    padded = np.empty([length + 2 for length in block.shape], dtype)
    interior(padded)[...] = block
    replicate_border(padded)
    return padded


def replicate_border(padded: np.ndarray) -> None:
    padded[..., 0], padded[..., -1] = padded[..., 1], padded[..., -2]
    padded[..., 0, :], padded[..., -1, :] = padded[..., 1, :], padded[..., -2, :]
    if padded.ndim == 3:
        padded[0], padded[-1] = padded[1], padded[-2]
