"""One layer of the learned filters: add the response of least magnitude among several kernels.

Arrays are padded and flat. A kernel weighs the differences to the neighbours at `offsets`, so it
ignores the image's offset. Results in the padding are meaningless.
"""

import itertools
import math

import numpy as np

from napari_curvature.kernels.jit import kernel
from napari_curvature.kernels.runs import at

_SPAN = 256


def neighbours(ndim: int) -> np.ndarray:
    """The steps to a voxel's 8 or 26 neighbours, in the order of a kernel's weights."""
    steps = np.array(list(itertools.product((-1, 0, 1), repeat=ndim)))
    return steps[steps.any(axis=1)]


def flat_offsets(shape: tuple[int, ...]) -> np.ndarray:
    return neighbours(len(shape)) @ [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]


@kernel
def forward(
    u: np.ndarray, weights: np.ndarray, offsets: np.ndarray, out: np.ndarray, winners: np.ndarray
) -> None:
    """`winners` gets the number of the kernel that each voxel used."""
    rises, response = np.empty((len(offsets), _SPAN), u.dtype), np.empty(_SPAN, u.dtype)
    best, chosen = np.empty(_SPAN, u.dtype), np.empty(_SPAN, np.int32)
    for start in range(offsets[-1], u.size - offsets[-1], _SPAN):
        length = min(_SPAN, u.size - offsets[-1] - start)
        for j in range(len(offsets)):
            other = start + offsets[j]
            for i in range(length):
                rise = at(u, other, i) - at(u, start, i)
                rises[j, i] = rise if rise == rise else 0
        best[:] = np.inf
        for k in range(len(weights)):
            response[:] = 0
            for j in range(0, len(offsets), 2):
                first, second = weights[k, j], weights[k, j + 1]
                for i in range(length):
                    response[i] += first * rises[j, i] + second * rises[j + 1, i]
            for i in range(length):
                value, least, number = response[i], best[i], chosen[i]
                closer = abs(value) < abs(least)
                best[i] = value if closer else least
                chosen[i] = np.int32(k) if closer else number
        for i in range(length):
            out[np.uintp(start + i)] = at(u, start, i) + best[i]
            winners[np.uintp(start + i)] = chosen[i]


@kernel
def backward(
    u: np.ndarray,
    weights: np.ndarray,
    offsets: np.ndarray,
    winners: np.ndarray,
    by_output: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """From the loss's derivative by the layer's output, those by its input and its weights."""
    by_input, by_weights = by_output.copy(), np.zeros(weights.shape)
    for p in range(offsets[-1], u.size - offsets[-1]):
        slope, k = by_output[p], winners[p]
        if slope:
            for j in range(len(offsets)):
                other = np.uintp(p + offsets[j])
                by_weights[k, j] += slope * (u[other] - u[p])
                by_input[other] += slope * weights[k, j]
                by_input[p] -= slope * weights[k, j]
    return by_input, by_weights
