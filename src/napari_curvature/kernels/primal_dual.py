"""Chambolle and Pock's primal-dual iteration for weighted first- and second-order variation:

    minimise  (u - target)² / 2 + sum of  first * |gradient of u|  +  second * |Hessian of u|

with Euclidean norms and a mirrored border. It is local, and the same in any dimension: all arrays
lie padded in one flat buffer, and each difference is a pair of strides. Weights are 0 in the
padding, which keeps the dual variables 0 there.

Several iterations sweep along the first axis together, each two slabs behind the one before, so
that a slab is read from memory once for all of them.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from napari_curvature.kernels.jit import inline, kernel
from napari_curvature.kernels.lanes import (
    WIDTH,
    Lanes,
    greatest,
    load,
    root,
    spread,
    store,
    unless_nan,
)

_CACHE_BYTES = 400_000
_U, _AHEAD, _TARGET, _FIRST, _SECOND, _DUALS = range(6)

Term = tuple[float, int, int, int, int]
"""A factor and four offsets: the difference `factor * ((u[p] - u[q]) + (u[r] - u[s]))`."""


class Steps(NamedTuple):
    """How one iteration moves."""

    primal: float
    """The step of u. The dual steps are the largest that are stable beside it."""
    second_share: float = 0.0
    """The part of the dual steps that goes to the Hessian."""
    softness: float = 0.0
    """A Hessian smaller than this times its weight costs its square (Huber's norm)."""


class Stencil(NamedTuple):
    """Tuples, so that the compiler unrolls the loops over them."""

    lengths: tuple[int, ...]
    strides: tuple[int, ...]
    ratios: tuple[float, ...]
    bends: tuple[Term, ...]
    """The Hessian's entries, those on the diagonal first."""
    pitch: int
    """From one array to the next in the buffer."""
    second_order: bool


def sparseness(ratios: Sequence[float]) -> float:
    """1 for a plane, 2/3 for cubic voxels: with more neighbours, smaller weights smooth as much."""
    return min(2 / sum(ratio * ratio for ratio in ratios), 1)


class Solver:
    """The float32 state of one block. `ratios` scale the differences along each axis.

    Fill `target`, `first` and `second` before a run; they may change between runs.
    """

    def __init__(self, start: np.ndarray, ratios: Sequence[float], order: int = 2) -> None:
        self._padded = (
            *(n + 2 for n in start.shape[:-1]),
            -(-(start.shape[-1] + 2) // WIDTH) * WIDTH,
        )
        self._stencil = _stencil(start.shape, self._padded, ratios, order)
        self._norm = 4 * sum(ratio * ratio for ratio in ratios)
        count = _DUALS + start.ndim + len(self._stencil.bends) * (order == 2)
        self._state = self._arrays(count)
        self.u, ahead, self.target, self.first, self.second = map(self._view, self._state[:_DUALS])
        self.u[...] = ahead[...] = start

    def run(self, iterations: int, steps: Steps, between: Callable[[], None]) -> None:
        """Iterate, calling `between` now and then. A NaN target does not pull."""
        norm, share = self._norm, steps.second_share
        first, second = (1 - share) / (steps.primal * norm), share / (steps.primal * norm**2)
        sizes = (first, second, 1 + second * steps.softness, steps.primal)
        slab_bytes = 4 * len(self._state) * self._stencil.strides[0]
        together = max(_CACHE_BYTES // (2 * slab_bytes) - 1, 1)
        for done in range(0, iterations, together):
            between()
            _sweep(self._state, self._stencil, sizes, min(together, iterations - done))

    def norms(self) -> tuple[np.ndarray, np.ndarray]:
        """The norms of the gradient, by central differences, and of the Hessian of u."""
        out = self._arrays(2)
        _norms(self._state, self._stencil, out)
        return self._view(out[0]), self._view(out[1])

    def _arrays(self, count: int) -> np.ndarray:
        pitch = self._stencil.pitch
        buffer = np.zeros(count * pitch + WIDTH, np.float32)
        # Loads that straddle two cache lines are slow.
        skip = -buffer.ctypes.data // 4 % WIDTH
        return buffer[skip : skip + count * pitch].reshape(count, pitch)

    def _view(self, row: np.ndarray) -> np.ndarray:
        inside = tuple(slice(1, length + 1) for length in self._stencil.lengths)
        return row[: math.prod(self._padded)].reshape(self._padded)[inside]


def _stencil(
    shape: tuple[int, ...], padded: tuple[int, ...], ratios: Sequence[float], order: int
) -> Stencil:
    strides = tuple(math.prod(padded[axis + 1 :]) for axis in range(len(shape)))
    axes = [(float(ratio), stride) for ratio, stride in zip(ratios, strides, strict=True)]
    bends = [(r * r, s, 0, -s, 0) for r, s in axes]
    # A mixed entry stands for two.
    bends += [
        (2**0.5 * r * q, s + t, s, 0, t) for (r, s), (q, t) in itertools.combinations(axes, 2)
    ]
    # Room for the last mixed difference, and a stagger that spreads the arrays over the cache.
    pitch = -(-(math.prod(padded) + strides[1] + WIDTH) // 1024) * 1024 + 80
    return Stencil(shape, strides, tuple(r for r, _ in axes), tuple(bends), pitch, order == 2)


@kernel
def _mirror(
    values: np.ndarray, slab: int, axis: int, length: int, strides: tuple[int, ...]
) -> None:
    """Copy the outermost layers along `axis` into the padding, as far as they lie in `slab`."""
    stride, start = strides[axis], slab * strides[0]
    if axis == 0:
        for i in range(start, start + stride * (slab == 1)):
            values[i - stride] = values[i]
        for i in range(start, start + stride * (slab == length)):
            values[i + stride] = values[i]
        return
    for line in range(start, start + strides[0], strides[axis - 1]):
        for i in range(line, line + stride):
            values[i], values[i + (length + 1) * stride] = (
                values[i + stride],
                values[i + length * stride],
            )


@inline
def _bend(state: np.ndarray, p: int, term: Term, sign: int) -> Lanes:
    """With `sign` -1, the adjoint."""
    factor, a, b, c, d = term
    rise = load(state, p + sign * a) - load(state, p + sign * b)
    return spread(factor) * (rise + (load(state, p + sign * c) - load(state, p + sign * d)))


@inline
def _project(
    state: np.ndarray, p: int, count: int, pitch: int, square: Lanes, radius: Lanes, softness: float
) -> None:
    """Shrink the duals from `p` on, whose squares add up to `square`, to `radius`."""
    factor = radius / greatest(root(square), spread(softness) * radius + spread(1e-30))
    for k in range(count):
        store(state, p + k * pitch, load(state, p + k * pitch) * factor)


@inline
def _raise_duals(state: np.ndarray, stencil: Stencil, sizes: tuple[float, ...], slab: int) -> None:
    _, strides, ratios, bends, pitch, second_order = stencil
    slab_voxels = range(slab * strides[0], (slab + 1) * strides[0], WIDTH)
    for p in slab_voxels:
        ahead, duals, square = p + _AHEAD * pitch, p + _DUALS * pitch, spread(0.0)
        here = load(state, ahead)
        for k in range(len(strides)):
            rise = spread(sizes[0] * ratios[k]) * (load(state, ahead + strides[k]) - here)
            dual = load(state, duals + k * pitch) + rise
            store(state, duals + k * pitch, dual)
            square = square + dual * dual
        _project(state, duals, len(strides), pitch, square, load(state, p + _FIRST * pitch), 1.0)
    if second_order:
        for p in slab_voxels:
            duals, square = p + (_DUALS + len(strides)) * pitch, spread(0.0)
            for k in range(len(bends)):
                rise = spread(sizes[1]) * _bend(state, p + _AHEAD * pitch, bends[k], 1)
                dual = load(state, duals + k * pitch) + rise
                store(state, duals + k * pitch, dual)
                square = square + dual * dual
            _project(
                state, duals, len(bends), pitch, square, load(state, p + _SECOND * pitch), sizes[2]
            )


@inline
def _lower_primal(state: np.ndarray, stencil: Stencil, step: float, slab: int) -> None:
    _, strides, ratios, bends, pitch, second_order = stencil
    for p in range(slab * strides[0], (slab + 1) * strides[0], WIDTH):
        force = spread(0.0)
        for k in range(len(strides)):
            dual = p + (_DUALS + k) * pitch
            force = force + spread(ratios[k]) * (load(state, dual - strides[k]) - load(state, dual))
        if second_order:
            for k in range(len(bends)):
                force = force + _bend(state, p + (_DUALS + len(strides) + k) * pitch, bends[k], -1)
        old, goal = load(state, p), load(state, p + _TARGET * pitch)
        free = old - spread(step) * force
        new = unless_nan(goal + (free - goal) * spread(1 / (1 + step)), free)
        store(state, p + _AHEAD * pitch, new + (new - old))
        store(state, p, new)


@inline
def _mirror_slab(values: np.ndarray, slab: int, stencil: Stencil) -> None:
    for axis in range(len(stencil.strides) - 1, -1, -1):
        _mirror(values, slab, axis, stencil.lengths[axis], stencil.strides)


@kernel
def _sweep(state: np.ndarray, stencil: Stencil, sizes: tuple[float, ...], iterations: int) -> None:
    count, strides = stencil.lengths[0], stencil.strides
    for slab in range(1, count + 1):
        _mirror_slab(state[_AHEAD], slab, stencil)
    for front in range(1, count + 2 * iterations):
        for slab in range(front, front - 2 * iterations, -2):
            if 1 <= slab <= count:
                _raise_duals(state, stencil, sizes, slab)
                # The second difference of a mirrored array is its own adjoint.
                for axis in range(len(strides) * stencil.second_order):
                    _mirror(
                        state[_DUALS + len(strides) + axis],
                        slab,
                        axis,
                        stencil.lengths[axis],
                        strides,
                    )
            if 2 <= slab <= count + 1:
                _lower_primal(state, stencil, sizes[3], slab - 1)
                _mirror_slab(state[_AHEAD], slab - 1, stencil)


@kernel
def _norms(state: np.ndarray, stencil: Stencil, out: np.ndarray) -> None:
    lengths, strides, ratios, bends, pitch, _ = stencil
    for slab in range(1, lengths[0] + 1):
        _mirror_slab(state[_U], slab, stencil)
    for p in range(strides[0], (lengths[0] + 1) * strides[0], WIDTH):
        slope = bend = spread(0.0)
        for k in range(len(strides)):
            rise = spread(ratios[k] / 2) * (
                load(state, p + strides[k]) - load(state, p - strides[k])
            )
            slope = slope + rise * rise
        for k in range(len(bends)):
            entry = _bend(state, p, bends[k], 1)
            bend = bend + entry * entry
        store(out, p, root(slope))
        store(out, p + pitch, root(bend))
