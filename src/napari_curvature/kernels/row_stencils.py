"""Several arrays of one shape in one buffer, row by row, and each row's finite differences.

The arrays' rows for one place lie one after the other, so work on a row reads one run of memory.
A row has a voxel of padding at either end, which its user keeps mirrored. Across rows nothing is
copied: a row on the border has offsets of its own, which point back at itself.
"""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from napari_curvature.kernels.lanes import WIDTH

FORWARD, ADJOINT, CENTRAL = range(3)
"""The forms of a difference. Only the slopes have a central one."""


class Rows:
    """`count` float32 arrays, at first 0.

    The terms are the slope along each axis, then the Hessian's entries, its diagonal first. With
    its four offsets, a term is `factor * ((u[a] - u[b]) + (u[c] - u[d]))`; in a slope, c is d.
    """

    def __init__(self, shape: tuple[int, ...], ratios: Sequence[float], count: int) -> None:
        self._width = shape[-1]
        self.pitch = -(-(shape[-1] + 2) // WIDTH) * WIDTH
        """From a row of one array to that of the next."""
        # A layer of zeros before each axis, for the adjoints to read.
        padded = (*(length + 1 for length in shape[:-1]), count, self.pitch)
        buffer = np.zeros(math.prod(padded) + 2 * WIDTH, np.float32)
        # Loads that straddle two cache lines are slow.
        self.values = buffer[-buffer.ctypes.data // 4 % WIDTH :]
        inside = (slice(1, None),) * (len(shape) - 1)
        self._arrays = self.values[: math.prod(padded)].reshape(padded)[inside]
        strides = [stride // 4 for stride in self._arrays.strides[:-2]]
        starts, kinds = 0, 0
        for at, length, stride in zip(np.indices(shape[:-1]), shape, strides, strict=False):
            starts, kinds = starts + (at + 1) * stride, 4 * kinds + 2 * (at > 0) + (at < length - 1)
        self.starts = np.stack([starts, kinds], -1, dtype=np.intp).reshape(shape[0], -1, 2)
        """By slab and row: where it starts in `values`, and its kind."""
        self.offsets = _offsets(tuple(strides))
        """By kind of row, form and term."""
        self.lag = sum(math.prod(shape[axis + 1 : -1]) for axis in range(1, len(shape) - 1))
        """How many rows on within its slab a row's furthest neighbour lies."""
        # A mixed entry stands for two.
        mixed = [2**0.5 * r * q for r, q in itertools.combinations(ratios, 2)]
        self.factors = np.array([*ratios, *(r * r for r in ratios), *mixed], float)

    def view(self, array: int) -> np.ndarray:
        return self._arrays[..., array, 1 : self._width + 1]

    def fill(self, array: int, values: np.ndarray) -> None:
        """With the padding mirrored."""
        self.view(array)[...] = values
        self._arrays[..., array, [0, self._width + 1]] = values[..., [0, -1]]


@functools.lru_cache(maxsize=16)
def _offsets(strides: tuple[int, ...]) -> np.ndarray:
    kinds = []
    for sides in itertools.product(itertools.product((0, 1), repeat=2), repeat=len(strides)):
        whole = [*strides, 1]
        axes = [
            (-s * before, s * after)
            for s, (before, after) in zip(whole, [*sides, (1, 1)], strict=True)
        ]
        ahead = [after for _, after in axes]
        forward = [(s, 0, 0, 0) for s in ahead] + [(after, 0, before, 0) for before, after in axes]
        forward += [(s + t, s, 0, t) for s, t in itertools.combinations(ahead, 2)]
        # The second difference of a mirrored array is its own adjoint.
        adjoint = [(-s, 0, 0, 0) for s in whole] + [(before, 0, after, 0) for before, after in axes]
        adjoint += [(-s - t, -s, 0, -t) for s, t in itertools.combinations(whole, 2)]
        central = [(after, before, 0, 0) for before, after in axes] + forward[len(axes) :]
        kinds.append([forward, adjoint, central])
    return np.array(kinds, np.intp)
