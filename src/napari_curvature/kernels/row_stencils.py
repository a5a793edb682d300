"""Several arrays of one shape in one buffer, row by row, and each row's finite differences.

The arrays' rows for one place lie one after the other, so work on a row reads one run of memory.
A row has a voxel of padding at either end, which its user keeps mirrored. Across rows nothing is
copied: a row on the border has steps of 0, which point back at itself.

The terms are the slope along each axis, then the Hessian's entries, its diagonal first.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from napari_curvature.kernels.lanes import WIDTH, Index, Lanes, Memory, Whole


class Layout(NamedTuple):
    """What a kernel takes."""

    values: Any
    table: Any
    """By slab and row: where it starts, and the steps back and on along each axis but the last."""
    strides: tuple[Any, ...]
    """Of those axes."""
    pitch: Any
    """From a row of one array to that of the next."""
    width: Any


class Rows:
    """`count` float32 arrays, at first 0."""

    def __init__(self, shape: tuple[int, ...], count: int) -> None:
        pitch = -(-(shape[-1] + 2) // WIDTH) * WIDTH
        # A layer of zeros before each axis, for the adjoints to read.
        padded = (*(length + 1 for length in shape[:-1]), count, pitch)
        buffer = np.zeros(math.prod(padded) + 2 * WIDTH, np.float32)
        # Loads that straddle two cache lines are slow.
        values = buffer[-buffer.ctypes.data // 4 % WIDTH :]
        inside = (slice(1, None),) * (len(shape) - 1)
        self._arrays = values[: math.prod(padded)].reshape(padded)[inside]
        strides = tuple(stride // 4 for stride in self._arrays.strides[:-2])
        starts, steps = 0, []
        for at, length, stride in zip(np.indices(shape[:-1]), shape, strides, strict=False):
            starts += (at + 1) * stride
            steps += [-stride * (at > 0), stride * (at < length - 1)]
        table = np.stack([starts, *steps], -1, dtype=np.intp).reshape(shape[0], -1, 1 + len(steps))
        self.layout = Layout(values, table, strides, pitch, shape[-1])
        self.lag = sum(math.prod(shape[axis + 1 : -1]) for axis in range(1, len(shape) - 1))
        """How many rows on within its slab a row's furthest neighbour lies."""

    def view(self, array: int) -> np.ndarray:
        return self._arrays[..., array, 1 : self.layout.width + 1]

    def fill(self, array: int, values: np.ndarray) -> None:
        """With the padding mirrored."""
        self.view(array)[...] = values
        self._arrays[..., array, 0] = values[..., 0]
        self._arrays[..., array, self.layout.width + 1] = values[..., -1]


def term_factors(ratios: Sequence[float]) -> list[float]:
    # A mixed entry stands for two.
    mixed = [2**0.5 * r * q for r, q in itertools.combinations(ratios, 2)]
    return [*ratios, *(r * r for r in ratios), *mixed]


class Row:
    """Inside a kernel: one row, and its terms without their factors."""

    def __init__(self, layout: Layout, number: Whole) -> None:
        entries = 1 + 2 * len(layout.strides)
        start, *steps = (layout.table.whole(number * entries + k) for k in range(entries))
        self._start, self._pitch = layout.values + start, layout.pitch
        self._back: list[Index] = [*steps[::2], -1]
        self._on: list[Index] = [*steps[1::2], 1]
        self._strides: list[Index] = [*layout.strides, 1]

    def __getitem__(self, array: int) -> Memory:
        return self._start + self._pitch * array

    def central(self, array: int, x: Whole) -> list[Lanes]:
        u = self[array]
        return [u[x + on] - u[x + back] for back, on in zip(self._back, self._on, strict=True)]

    def terms(self, array: int, x: Whole) -> tuple[list[Lanes], list[Lanes]]:
        """The forward slopes, and the Hessian."""
        u = self[array]
        slopes = [u[x + on] - u[x] for on in self._on]
        diagonal = [s + (u[x + back] - u[x]) for s, back in zip(slopes, self._back, strict=True)]
        mixed = [
            (u[x + self._on[a] + self._on[b]] - u[x + self._on[a]]) - slopes[b]
            for a, b in itertools.combinations(range(len(slopes)), 2)
        ]
        return slopes, diagonal + mixed

    def adjoints(self, first: int, count: int, x: Whole) -> list[Lanes]:
        """Of the first `count` terms, each from an array of its own, from `first` on."""
        # The second difference of a mirrored array is its own adjoint.
        stencils: list[tuple[Index, ...]] = [(-stride, 0) for stride in self._strides]
        stencils += [(back, 0, on, 0) for back, on in zip(self._back, self._on, strict=True)]
        stencils += [(-s - t, -s, 0, -t) for s, t in itertools.combinations(self._strides, 2)]
        pulls = []
        for array, stencil in enumerate(stencils[:count], first):
            a, b, *others = (self[array][x + offset] for offset in stencil)
            pulls.append((a - b) + (others[0] - others[1]) if others else a - b)
        return pulls
