"""Chambolle and Pock's primal-dual iteration for weighted first- and second-order variation:

    minimise  data(u) + sum of  first * |gradient of u|  +  second * |Hessian of u|

with Euclidean norms and a mirrored border. It is local, and the same in any dimension: arrays
are padded and flat, and each difference is a pair of strides. The loops run over short spans, so
that a span's sums stay in the first-level cache between the passes over its components.
Weights are 0 in the padding, which keeps the dual variables 0 there.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from napari_curvature.kernels.jit import inline, kernel
from napari_curvature.kernels.neighbours import Real, larger, smaller
from napari_curvature.kernels.padding import interior
from napari_curvature.kernels.runs import at

_SPAN = 768
_BATCH_VOXELS = 2**22
_ROOT2 = np.float32(math.sqrt(2))


class Steps(NamedTuple):
    """How one iteration moves."""

    primal: float
    """The step of u. The dual steps are the largest that are stable beside it."""
    pull: float
    """How far each iteration takes u toward its target: 1 pins it there."""
    second_share: float = 0.5
    """The part of the dual steps that goes to the Hessian."""
    softness: float = 0.0
    """A Hessian smaller than this times its weight costs its square (Huber's norm)."""
    low: float = -math.inf
    high: float = math.inf


def sparseness(ratios: Sequence[float]) -> float:
    """1 for a plane, 2/3 for cubic voxels: with more neighbours, smaller weights smooth as much."""
    return min(2 / sum(ratio * ratio for ratio in ratios), 1)


class Solver:
    """The float32 state of one block. `ratios` scale the differences along each axis.

    Fill `target`, `first` and `second` before a run; they may change between runs.
    """

    def __init__(self, start: np.ndarray, ratios: Sequence[float], order: int = 2) -> None:
        shape = tuple(length + 2 for length in start.shape)
        axes = range(start.ndim)
        pairs = list(itertools.combinations_with_replacement(axes, 2)) if order == 2 else []
        self._layout = (
            np.array(shape, np.intp),
            np.array([math.prod(shape[axis + 1 :]) for axis in axes], np.intp),
            np.array(ratios, np.float32),
            np.array(pairs, np.intp).reshape(-1, 2),
        )
        self._norm = 4 * sum(ratio * ratio for ratio in ratios)
        self._order = order
        self._state = np.zeros((5 + start.ndim + len(pairs), math.prod(shape)), np.float32)
        views = [interior(row.reshape(shape)) for row in self._state[:5]]
        self.u, ahead, self.target, self.first, self.second = views
        self.u[...] = ahead[...] = start

    def run(self, iterations: int, steps: Steps, between: Callable[[], None]) -> None:
        """Iterate, calling `between` every few milliseconds. A NaN target does not pull."""
        norm, share = self._norm, steps.second_share if self._order == 2 else 0.0
        first, second = (1 - share) / (steps.primal * norm), share / (steps.primal * norm**2)
        dual = tuple(map(np.float32, (first, second, 1 + second * steps.softness)))
        primal = tuple(map(np.float32, (steps.primal, steps.pull, steps.low, steps.high)))
        batch = max(_BATCH_VOXELS // self.u.size, 1)
        for done in range(0, iterations, batch):
            between()
            _iterate(self._state, self._layout, dual, primal, min(batch, iterations - done))

    def norms(self) -> tuple[np.ndarray, np.ndarray]:
        """The norms of the gradient, by central differences, and of the Hessian of u."""
        slope, bend = np.zeros((2, *self._layout[0]), np.float32)
        _norms(self._state[0], self._layout, slope.reshape(-1), bend.reshape(-1))
        return interior(slope).copy(), interior(bend).copy()


Layout = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
"""Each axis's padded length, stride and ratio, and the pairs of axes in the Hessian."""


@kernel
def _mirror(values: np.ndarray, length: int, stride: int) -> None:
    """Copy the outermost layers along one axis into the padding."""
    for start in range(0, values.size, length * stride):
        last = start + (length - 1) * stride
        for i in range(stride):
            values[np.uintp(start + i)] = values[np.uintp(start + stride + i)]
            values[np.uintp(last + i)] = values[np.uintp(last - stride + i)]


@inline
def _stencil(layout: Layout, entry: int) -> tuple[Real, int, int, int, int]:
    """A Hessian entry is `factor * ((u[p] - u[q]) + (u[r] - u[s]))`; its adjoint negates them."""
    _, strides, ratios, pairs = layout
    a, b = pairs[entry, 0], pairs[entry, 1]
    if a == b:
        return ratios[a] * ratios[a], strides[a], 0, -strides[a], 0
    # A mixed entry stands for two.
    return _ROOT2 * ratios[a] * ratios[b], strides[a] + strides[b], strides[a], 0, strides[b]


@inline
def _difference(values: np.ndarray, p: int, q: int, r: int, s: int, i: int) -> Real:
    return (at(values, p, i) - at(values, q, i)) + (at(values, r, i) - at(values, s, i))


@kernel
def _norms(u: np.ndarray, layout: Layout, slope: np.ndarray, bend: np.ndarray) -> None:
    lengths, strides, ratios, pairs = layout
    for axis in range(len(lengths)):
        _mirror(u, lengths[axis], strides[axis])
    begin = strides.sum()
    for start in range(begin, u.size - begin, _SPAN):
        stop = min(start + _SPAN, u.size - begin)
        slopes, bends = slope[start:stop], bend[start:stop]
        for axis in range(len(lengths)):
            factor, after, before = (
                ratios[axis] / np.float32(2),
                start + strides[axis],
                start - strides[axis],
            )
            for i in range(slopes.size):
                value = factor * (at(u, after, i) - at(u, before, i))
                slopes[i] += value * value
        for entry in range(len(pairs)):
            factor, p, q, r, s = _stencil(layout, entry)
            for i in range(bends.size):
                value = factor * _difference(u, start + p, start + q, start + r, start + s, i)
                bends[i] += value * value
        for i in range(bends.size):
            slopes[i], bends[i] = np.sqrt(slopes[i]), np.sqrt(bends[i])


@inline
def _project(
    duals: np.ndarray, start: int, sums: np.ndarray, radius: np.ndarray, soft: Real
) -> None:
    """Shrink each voxel's duals, whose squares add up to `sums`, to its radius. Clears `sums`."""
    for i in range(sums.size):
        limit = at(radius, start, i)
        sums[i] = limit / larger(np.sqrt(sums[i]), soft * limit + np.float32(1e-30))
    for dual in duals:
        for i in range(sums.size):
            dual[np.uintp(start + i)] *= sums[i]
    for i in range(sums.size):
        sums[i] = 0


@kernel
def _raise_duals(
    state: np.ndarray, layout: Layout, steps: tuple[Real, ...], start: int, sums: np.ndarray
) -> None:
    _, strides, ratios, pairs = layout
    ahead, slopes, bends = state[1], state[5 : 5 + len(strides)], state[5 + len(strides) :]
    for axis in range(len(strides)):
        dual, after, step = slopes[axis], start + strides[axis], steps[0] * ratios[axis]
        for i in range(sums.size):
            value = at(dual, start, i) + step * (at(ahead, after, i) - at(ahead, start, i))
            dual[np.uintp(start + i)] = value
            sums[i] += value * value
    _project(slopes, start, sums, state[3], np.float32(1))
    for entry in range(len(pairs)):
        factor, p, q, r, s = _stencil(layout, entry)
        dual, step = bends[entry], steps[1] * factor
        for i in range(sums.size):
            value = at(dual, start, i) + step * _difference(
                ahead, start + p, start + q, start + r, start + s, i
            )
            dual[np.uintp(start + i)] = value
            sums[i] += value * value
    if len(pairs):
        _project(bends, start, sums, state[4], steps[2])


@kernel
def _lower_primal(
    state: np.ndarray, layout: Layout, steps: tuple[Real, ...], start: int, sums: np.ndarray
) -> None:
    _, strides, ratios, pairs = layout
    for axis in range(len(strides)):
        dual, before, ratio = state[5 + axis], start - strides[axis], ratios[axis]
        for i in range(sums.size):
            sums[i] += ratio * (at(dual, before, i) - at(dual, start, i))
    for entry in range(len(pairs)):
        factor, p, q, r, s = _stencil(layout, entry)
        dual = state[5 + len(strides) + entry]
        for i in range(sums.size):
            sums[i] += factor * _difference(dual, start - p, start - q, start - r, start - s, i)
    step, pull, low, high = steps
    u, ahead, target = state[0, start:], state[1, start:], state[2, start:]
    for i in range(sums.size):
        value, goal = u[i] - step * sums[i], target[i]
        value = goal + (value - goal) * (np.float32(1) - pull) if goal == goal else value
        value = smaller(larger(value, low), high)
        ahead[i] = value + (value - u[i])
        u[i] = value
        sums[i] = 0


@kernel
def _iterate(
    state: np.ndarray,
    layout: Layout,
    dual_steps: tuple[Real, ...],
    primal_steps: tuple[Real, ...],
    iterations: int,
) -> None:
    lengths, strides, _, pairs = layout
    begin = strides.sum()
    end = state.shape[1] - begin
    sums = np.zeros(_SPAN, np.float32)
    for _ in range(iterations):
        for axis in range(len(lengths)):
            _mirror(state[1], lengths[axis], strides[axis])
        for start in range(begin, end, _SPAN):
            _raise_duals(state, layout, dual_steps, start, sums[: end - start])
        # The second difference of a mirrored array is its own adjoint.
        for entry in range(len(pairs)):
            axis = pairs[entry, 0]
            if axis == pairs[entry, 1]:
                _mirror(state[5 + len(lengths) + entry], lengths[axis], strides[axis])
        for start in range(begin, end, _SPAN):
            _lower_primal(state, layout, primal_steps, start, sums[: end - start])
