"""Working through a large block in pieces, so that temporary arrays stay small and in the cache."""

from collections.abc import Sequence

import numpy as np

from napari_curvature.kernels.gaussian import gaussian_smooth

_PIECE_VOXELS = 2**19


def pieces(shape: Sequence[int], axis: int = 0) -> list[slice]:
    length = shape[axis]
    step = max(_PIECE_VOXELS * length // int(np.prod(shape)), 1)
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def smooth_in_place(values: np.ndarray, sigmas: Sequence[float], truncate: float) -> None:
    """`gaussian_smooth`, with the same bits, for an array of any strides."""
    if values.size <= _PIECE_VOXELS:
        values[...] = gaussian_smooth(values, sigmas, truncate)
        return
    for part in pieces(values.shape, 1):
        values[:, part] = gaussian_smooth(values[:, part], sigmas[:1], truncate)
    for part in pieces(values.shape):
        values[part] = gaussian_smooth(values[part], [0, *sigmas[1:]], truncate)
