"""Chambolle and Pock's primal-dual iteration for weighted first- and second-order variation:

    minimise  (u - target)² / 2 + sum of  first * |gradient of u|  +  second * |Hessian of u|

with Euclidean norms and a mirrored border. It is local, and one loop serves any
dimension: `kernels/row_stencils.py` says where each row finds its neighbours. Weights are 0 in the
padding, which keeps the dual variables 0 there.

Several iterations sweep a strip of rows together, each a little behind the one before, so that
the strip is read from memory once for all of them.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from napari_curvature.kernels.lanes import WIDTH, Lanes, Memory, Whole, along, dot, steps
from napari_curvature.kernels.row_stencils import Layout, Row, Rows, term_factors
from napari_curvature.kernels.unrolled import vector_kernel

_U, _AHEAD, _TARGET, _FIRST, _SECOND, _DUALS = range(6)
# What the iterations that sweep together may keep in use: of a plane, and of a volume.
_CACHE_BYTES = 800_000, 4_000_000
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
        self._factors = term_factors(ratios)[: None if order == 2 else start.ndim]
        self._rows = rows = Rows(start.shape, _DUALS + len(self._factors))
        self._norm = 4 * sum(ratio * ratio for ratio in ratios)
        self.u, _, self.target, self.first, self.second = map(rows.view, range(_DUALS))
        for array in (_U, _AHEAD):
            rows.fill(array, start)

    def run(self, iterations: int, steps: Steps, between: Callable[[], None]) -> None:
        """Iterate, calling `between` now and then. A NaN target does not pull."""
        layout, ndim, norm, share = self._rows.layout, self.u.ndim, self._norm, steps.second_share
        first, second = (1 - share) / (steps.primal * norm), share / (steps.primal * norm**2)
        sizes = _Sizes(
            _singles([(first if k < ndim else second) * f for k, f in enumerate(self._factors)]),
            _singles([steps.primal * factor for factor in self._factors]),
            *_singles([1 + second * steps.softness, 1 / (1 + steps.primal)]),
        )
        strip = min(_STRIP * math.prod(self.u.shape[2:-1]), layout.table.shape[1])
        strip_bytes = 4 * (_DUALS + len(self._factors)) * layout.pitch * strip
        sweeps = -(-iterations // max(_CACHE_BYTES[ndim > 2] // (2 * strip_bytes) - 1, 1))
        for number in range(sweeps):
            between()
            _sweep(layout, sizes, strip, self._rows.lag, (iterations + number) // sweeps)

    def slope(self, slabs: slice) -> np.ndarray:
        """The norm of the gradient of `u[slabs]`, by central differences."""
        return self._length(_slopes, slabs, [f / 2 for f in self._factors[: self.u.ndim]])

    def bend(self, slabs: slice) -> np.ndarray:
        """The norm of the Hessian of `u[slabs]`."""
        return self._length(_bends, slabs, self._factors[self.u.ndim :])

    def _length(self, loop: Callable[..., None], slabs: slice, factors: list[float]) -> np.ndarray:
        layout, out = self._rows.layout, np.empty(self.u[slabs].shape, np.float32)
        rows = out.reshape(-1, layout.width)
        loop(layout._replace(table=layout.table[slabs]), _singles(factors), rows)
        return out


def _singles(values: Sequence[float]) -> tuple[np.float32, ...]:
    return tuple(map(np.float32, values))


class _Sizes(NamedTuple):
    rises: tuple[Any, ...]
    pulls: tuple[Any, ...]
    """For each term, how far it moves its dual, and how far that moves u."""
    softness: Any
    damping: Any


@vector_kernel
def _sweep(layout: Layout, sizes: _Sizes, strip: Whole, lag: Whole, iterations: Whole) -> None:
    """Each half of an iteration stays one slab and `lag` rows behind the half before."""
    slabs, rows, _ = layout.table.shape
    for top in steps(0, rows + 2 * iterations * lag, strip):
        for front in steps(0, slabs + 2 * iterations):
            for halves in steps(0, 2 * iterations, 2):
                for half, move in enumerate((_raise_duals, _lower_primal)):
                    at, first = front - halves - half, top - (halves + half) * lag
                    for slab in steps(at.at_least(0), (at + 1).at_most(slabs)):
                        for row in steps(first.at_least(0), (first + strip).at_most(rows)):
                            move(Row(layout, slab * rows + row), layout, sizes)


def _raise_duals(row: Row, layout: Layout, sizes: _Sizes) -> None:
    """The slopes' duals and the Hessian's, each shrunk to their weight."""
    ndim, count = len(layout.strides) + 1, len(sizes.rises)
    groups = [(range(ndim), _FIRST, 1.0), (range(ndim, count), _SECOND, sizes.softness)]
    for x in steps(0, layout.pitch, WIDTH):
        slopes, bends = row.terms(_AHEAD, x)
        terms = slopes + bends
        for members, weight, softness in groups[: 1 + (count > ndim)]:
            duals = [row[_DUALS + k][x] + sizes.rises[k] * terms[k] for k in members]
            radius = row[weight][x]
            shrink = radius / dot(duals, duals).root().at_least(softness * radius + 1e-30)
            for k, dual in zip(members, duals, strict=True):
                row[_DUALS + k][x] = dual * shrink
    if count > ndim:
        # That of the second difference along the row, which is its own adjoint.
        _mirror(row[_DUALS + 2 * ndim - 1], layout.width)


def _lower_primal(row: Row, layout: Layout, sizes: _Sizes) -> None:
    for x in steps(0, layout.pitch, WIDTH):
        old, goal = row[_U][x], row[_TARGET][x]
        free = old - dot(sizes.pulls, row.adjoints(_DUALS, len(sizes.pulls), x))
        new = goal.choose("==", goal, goal + (free - goal) * sizes.damping, free)
        row[_AHEAD][x], row[_U][x] = new + (new - old), new
    for array in (_U, _AHEAD):
        _mirror(row[array], layout.width)


def _mirror(row: Memory, width: Whole) -> None:
    row.copy(1, 0)
    row.copy(width, width + 1)


def _norms(
    layout: Layout,
    factors: Sequence[Lanes],
    out: Memory,
    terms: Callable[[Row, Whole], list[Lanes]],
) -> None:
    for number in steps(0, out.shape[0]):
        row = Row(layout, number)
        for x in along(0, layout.width):
            entries = [f * term for f, term in zip(factors, terms(row, x + 1), strict=True)]
            out[number * layout.width + x] = dot(entries, entries).root()


@vector_kernel
def _slopes(layout: Layout, factors: Sequence[Lanes], out: Memory) -> None:
    _norms(layout, factors, out, lambda row, x: row.central(_U, x))


@vector_kernel
def _bends(layout: Layout, factors: Sequence[Lanes], out: Memory) -> None:
    _norms(layout, factors, out, lambda row, x: row.terms(_U, x)[1])
