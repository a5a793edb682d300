"""Chambolle and Pock's primal-dual iteration for weighted first- and second-order variation:

    minimise  (u - target)² / 2 + sum of  first * |gradient of u|  +  second * |Hessian of u|

with Euclidean norms and a mirrored border. It is local, and one compiled loop serves any
dimension: `kernels/row_stencils.py` says where each row finds its neighbours. Weights are 0 in the
padding, which keeps the dual variables 0 there.

Several iterations sweep a strip of rows together, each a little behind the one before, so that
the strip is read from memory once for all of them.
"""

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
from napari_curvature.kernels.neighbours import Real
from napari_curvature.kernels.row_stencils import ADJOINT, CENTRAL, FORWARD, Rows

_U, _AHEAD, _TARGET, _FIRST, _SECOND, _DUALS = range(6)
# What the iterations that sweep together may keep in use: of a plane, and of a volume.
_CACHE_BYTES = 400_000, 4_000_000
_STRIP = 16


class Steps(NamedTuple):
    """How one iteration moves."""

    primal: float
    """The step of u. The dual steps are the largest that are stable beside it."""
    second_share: float = 0.0
    """The part of the dual steps that goes to the Hessian."""
    softness: float = 0.0
    """A Hessian smaller than this times its weight costs its square (Huber's norm)."""


def sparseness(ratios: Sequence[float]) -> float:
    """1 for a plane, 2/3 for cubic voxels: with more neighbours, smaller weights smooth as much."""
    return min(2 / sum(ratio * ratio for ratio in ratios), 1)


class Solver:
    """The float32 state of one block. `ratios` scale the differences along each axis.

    Fill `target`, `first` and `second` before a run; they may change between runs.
    """

    def __init__(self, start: np.ndarray, ratios: Sequence[float], order: int = 2) -> None:
        self._terms = start.ndim + (order == 2) * start.ndim * (start.ndim + 1) // 2
        self._rows = rows = Rows(start.shape, ratios, _DUALS + self._terms)
        self._norm = 4 * sum(ratio * ratio for ratio in ratios)
        self.u, _, self.target, self.first, self.second = map(rows.view, range(_DUALS))
        for array in (_U, _AHEAD):
            rows.fill(array, start)

    def run(self, iterations: int, steps: Steps, between: Callable[[], None]) -> None:
        """Iterate, calling `between` now and then. A NaN target does not pull."""
        rows, ndim, norm, share = self._rows, self.u.ndim, self._norm, steps.second_share
        first, second = (1 - share) / (steps.primal * norm), share / (steps.primal * norm**2)
        factors = np.array([rows.factors, rows.factors], np.float32)
        factors[FORWARD, :ndim] = first * rows.factors[:ndim]
        sizes = (second, 1 + second * steps.softness, steps.primal, 1 / (1 + steps.primal))
        layout = _Layout(ndim, self._terms, rows.pitch, self.u.shape[-1], *map(np.float32, sizes))
        strip = min(_STRIP * math.prod(self.u.shape[2:-1]), rows.starts.shape[1])
        strip_bytes = 4 * (_DUALS + self._terms) * rows.pitch * strip
        sweeps = -(-iterations // max(_CACHE_BYTES[ndim > 2] // (2 * strip_bytes) - 1, 1))
        arrays = (rows.values, rows.starts, rows.offsets, factors, np.empty(rows.pitch, np.float32))
        for number in range(sweeps):
            between()
            _sweep(*arrays, layout, strip, rows.lag, (iterations + number) // sweeps)

    def slope(self, slabs: slice) -> np.ndarray:
        """The norm of the gradient of `u[slabs]`, by central differences."""
        return self._length(slabs, CENTRAL, slice(self.u.ndim), 0.5)

    def bend(self, slabs: slice) -> np.ndarray:
        """The norm of the Hessian of `u[slabs]`."""
        return self._length(slabs, FORWARD, slice(self.u.ndim, None), 1)

    def _length(self, slabs: slice, form: int, terms: slice, scale: float) -> np.ndarray:
        rows, shape = self._rows, self.u[slabs].shape
        out = np.zeros((*shape[:-1], rows.pitch), np.float32)
        offsets, factors = rows.offsets[:, form, terms].copy(), scale * rows.factors[terms]
        _add_squares(rows.values, rows.starts[slabs].reshape(-1, 2), offsets, factors, out.ravel())
        return np.sqrt(out[..., 1 : shape[-1] + 1])


class _Layout(NamedTuple):
    slopes: int
    terms: int
    pitch: int
    width: int
    second_step: Real
    softness: Real
    step: Real
    damping: Real


@inline
def _difference(state: np.ndarray, x: int, a: int, b: int, c: int, d: int) -> Lanes:
    return (load(state, x + a) - load(state, x + b)) + (load(state, x + c) - load(state, x + d))


@kernel
def _sweep(
    state: np.ndarray,
    starts: np.ndarray,
    offsets: np.ndarray,
    factors: np.ndarray,
    line: np.ndarray,
    layout: _Layout,
    strip: int,
    lag: int,
    iterations: int,
) -> None:
    """Each half of an iteration stays one slab and `lag` rows behind the half before."""
    slabs, rows, halves = starts.shape[0], starts.shape[1], 2 * iterations
    for top in range(0, rows + halves * lag, strip):
        for front in range(slabs + halves):
            for half in range(halves):
                for row in range(top - half * lag, top - half * lag + strip):
                    if 0 <= front - half < slabs and 0 <= row < rows:
                        p, kind = starts[front - half, row, 0], starts[front - half, row, 1]
                        if half % 2:
                            _lower_primal(state, p, offsets, kind, factors, line, layout)
                        else:
                            _raise_duals(state, p, offsets, kind, factors, line, layout)


@inline
def _raise_duals(
    state: np.ndarray,
    p: int,
    offsets: np.ndarray,
    kind: int,
    factors: np.ndarray,
    line: np.ndarray,
    layout: _Layout,
) -> None:
    """For the row at `p`: the slopes' duals, then the Hessian's, each shrunk to their weight."""
    slopes, terms, pitch, width = layout.slopes, layout.terms, layout.pitch, layout.width
    along, ahead = range(0, pitch, WIDTH), p + _AHEAD * pitch
    for second in range(1 + (terms > slopes)):
        low, high = (slopes, terms) if second else (0, slopes)
        for k in range(low, high):
            q, factor = p + (_DUALS + k) * pitch, spread(factors[FORWARD, k])
            a, b = ahead + offsets[kind, FORWARD, k, 0], ahead + offsets[kind, FORWARD, k, 1]
            c, d = ahead + offsets[kind, FORWARD, k, 2], ahead + offsets[kind, FORWARD, k, 3]
            for x in along:
                if second:
                    rise = spread(layout.second_step) * (factor * _difference(state, x, a, b, c, d))
                else:
                    rise = factor * (load(state, x + a) - load(state, x + b))
                dual = load(state, q + x) + rise
                store(state, q + x, dual)
                store(line, x, load(line, x) + dual * dual if k > low else dual * dual)
        softness = spread(layout.softness) if second else spread(1.0)
        # The first two duals shrink in the pass that finds by how much.
        q = p + (_DUALS + low) * pitch
        for x in along:
            radius = load(state, p + (_FIRST + second) * pitch + x)
            shrink = radius / greatest(root(load(line, x)), softness * radius + spread(1e-30))
            store(state, q + x, load(state, q + x) * shrink)
            store(state, q + pitch + x, load(state, q + pitch + x) * shrink)
            store(line, x, shrink)
        for k in range(low + 2, high):
            q = p + (_DUALS + k) * pitch
            for x in along:
                store(state, q + x, load(state, q + x) * load(line, x))
        if second:
            # That of the second difference along the row, which is its own adjoint.
            q = p + (_DUALS + 2 * slopes - 1) * pitch
            state[q], state[q + width + 1] = state[q + 1], state[q + width]


@inline
def _lower_primal(
    state: np.ndarray,
    p: int,
    offsets: np.ndarray,
    kind: int,
    factors: np.ndarray,
    line: np.ndarray,
    layout: _Layout,
) -> None:
    pitch, width = layout.pitch, layout.width
    along = range(0, pitch, WIDTH)
    for k in range(layout.terms):
        q, factor = p + (_DUALS + k) * pitch, spread(factors[ADJOINT, k])
        a, b = q + offsets[kind, ADJOINT, k, 0], q + offsets[kind, ADJOINT, k, 1]
        c, d = q + offsets[kind, ADJOINT, k, 2], q + offsets[kind, ADJOINT, k, 3]
        for x in along:
            if k >= layout.slopes:
                pull = _difference(state, x, a, b, c, d)
            else:
                pull = load(state, x + a) - load(state, x + b)
            store(line, x, load(line, x) + factor * pull if k else factor * pull)
    for x in along:
        old, goal = load(state, p + x), load(state, p + x + _TARGET * pitch)
        free = old - spread(layout.step) * load(line, x)
        new = unless_nan(goal + (free - goal) * spread(layout.damping), free)
        store(state, p + x + _AHEAD * pitch, new + (new - old))
        store(state, p + x, new)
    for q in range(p, p + 2 * pitch, pitch):
        state[q], state[q + width + 1] = state[q + 1], state[q + width]


@kernel
def _add_squares(
    state: np.ndarray, starts: np.ndarray, offsets: np.ndarray, factors: np.ndarray, out: np.ndarray
) -> None:
    pitch = len(out) // len(starts)
    for row in range(len(starts)):
        p, kind = starts[row, 0], starts[row, 1]
        for k in range(len(factors)):
            a, b = p + offsets[kind, k, 0], p + offsets[kind, k, 1]
            c, d = p + offsets[kind, k, 2], p + offsets[kind, k, 3]
            for x in range(0, pitch, WIDTH):
                entry = spread(factors[k]) * _difference(state, x, a, b, c, d)
                store(out, row * pitch + x, load(out, row * pitch + x) + entry * entry)
