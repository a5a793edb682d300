"""An empirical Wiener filter in overlapping cosine windows of one plane.

Each coefficient is multiplied by `snr / (1 + snr)`. The signal-to-noise ratio is a product of
powers of five clues, all in units of the noise: the pilot's energy and the data's, at that
frequency and averaged over the frequencies around it, and the data's over the whole window.

Arrays are flat and float32. Windows are a multiple of eight wide.
"""

from typing import Any, NamedTuple

import numpy as np

from napari_curvature.kernels.jit import inline, kernel
from napari_curvature.kernels.lanes import (
    WIDTH,
    Lanes,
    greatest,
    load,
    rough_exp2,
    rough_log2,
    spread,
    store,
)
from napari_curvature.kernels.neighbours import Real

FORWARD, FORWARD_T, BACK, BACK_T, BLUR, BLUR_T, PRECISION, PRIOR = range(8)
"""The square tables of a window: the cosine transform, its tapered inverse and the average over
nearby frequencies, each also transposed; one over the noise's spectrum; and the log2 of a factor
on the signal-to-noise ratio."""
_DATA, _PILOT, _DATA_ENERGY, _PILOT_ENERGY, _DATA_NEARBY, _PILOT_NEARBY, _SPARE = range(7)
# Not Python's integers, for each of which numba would compile a helper again.
_WRITE, _ADD, BLUR_REACH = np.intp(0), np.intp(1), np.intp(3)
_START: Any = np.intp(0)
_Rows = tuple[Lanes, Lanes, Lanes, Lanes]


class Lattice(NamedTuple):
    """Windows lie `step` apart from the first pixel on. Each row uses one in `sparsity` of them,
    staggered against the row before, which gains nearly as much as using all."""

    step: int
    sparsity: int
    phase: int


class Powers(NamedTuple):
    """The exponent of each clue."""

    pilot: float
    pilot_nearby: float
    data: float
    """Negative: the pilot was made from the data, and has copied part of their noise."""
    excess_nearby: float
    """Of what the data hold beyond the noise."""
    excess_overall: float
    """The same, over all the coarser frequencies of the window."""


def filter_plane(
    data: np.ndarray,
    pilot: np.ndarray,
    variance: np.ndarray,
    tables: np.ndarray,
    taper: np.ndarray,
    lattice: Lattice,
    powers: Powers,
) -> np.ndarray:
    """Rows are a multiple of eight long."""
    side, width = len(taper), data.shape[1]
    total, weight = np.zeros((2, *data.shape), np.float32)
    planes = (data.ravel(), pilot.ravel(), variance.ravel(), total.ravel(), weight.ravel())
    sizes = (3 * side * width, 7 * side * side, 2 * width)
    strips, tiles, lines = (np.empty(size, np.float32) for size in sizes)
    _filter(*planes, tables.ravel(), taper, lattice, powers, strips, tiles, lines)
    total /= np.maximum(weight, 1e-30, out=weight)
    return total


def mix_planes(matrix: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """`matrix @ planes` along the first axis, whose length is a multiple of four."""
    out, side, size = np.empty_like(planes), len(planes), planes[0].size
    flat = (matrix.ravel(), planes.ravel(), out.ravel())
    _multiply(*flat, (0, side, 0, size, 0, size), (side, size, side, size, _WRITE))
    return out


@kernel
def _multiply(
    a: np.ndarray, b: np.ndarray, out: np.ndarray, layout: tuple[int, ...], sizes: tuple[Any, ...]
) -> None:
    """`a @ b` for a square `a`. Offsets stand in for slices, which cost more than a small product.

    `layout` is the start and the pitch of each matrix. `sizes` are the rows and columns of `out`,
    how far from their diagonals `a` and `b` have entries, and whether to write or to add.
    """
    start_a, pitch_a, start_b, pitch_b, start_out, pitch = layout
    side, columns, band_a, band_b, mode = sizes
    # Eight sums at once keep the vector units busy: two blocks of four rows, side by side, or in
    # the smallest window one above the other. An odd last column of lanes is done twice.
    stacked = side == WIDTH and columns == WIDTH
    for x in range(0, columns, 2 * WIDTH):
        second = 4 * pitch if stacked else min(WIDTH, columns - WIDTH - x)
        for y in range(0, 4 if stacked else side, 4):
            p, factors = start_out + y * pitch + x, start_a + y * pitch_a
            one = two = (spread(0.0), spread(0.0), spread(0.0), spread(0.0))
            if mode == _ADD:
                one, two = _load_rows(out, p, pitch), _load_rows(out, p + second, pitch)
            if stacked:
                for k in range(WIDTH):
                    row = load(b, start_b + k * pitch_b)
                    one = _add_products(one, a, factors + k, pitch_a, row)
                    two = _add_products(two, a, factors + k + 4 * pitch_a, pitch_a, row)
            else:
                last = min(side, y + 4 + band_a, x + 2 * WIDTH + band_b)
                for k in range(max(0, y - band_a, x - band_b), last):
                    q = start_b + k * pitch_b + x
                    one = _add_products(one, a, factors + k, pitch_a, load(b, q))
                    two = _add_products(two, a, factors + k, pitch_a, load(b, q + second))
            for k in range(4):
                store(out, p + k * pitch, one[k])
                store(out, p + k * pitch + second, two[k])


@inline
def _load_rows(values: np.ndarray, p: int, pitch: int) -> _Rows:
    return (
        load(values, p),
        load(values, p + pitch),
        load(values, p + 2 * pitch),
        load(values, p + 3 * pitch),
    )


@inline
def _add_products(sums: _Rows, factors: np.ndarray, p: int, pitch: int, row: Lanes) -> _Rows:
    return (
        sums[0] + spread(factors[np.uintp(p)]) * row,
        sums[1] + spread(factors[np.uintp(p + pitch)]) * row,
        sums[2] + spread(factors[np.uintp(p + 2 * pitch)]) * row,
        sums[3] + spread(factors[np.uintp(p + 3 * pitch)]) * row,
    )


@inline
def _energies(tiles: np.ndarray, tables: np.ndarray, side: int, precision: Real) -> None:
    size = side * side
    for k in range(2):
        energy, nearby = (_DATA_ENERGY + k) * size, (_DATA_NEARBY + k) * size
        for p in range(0, size, WIDTH):
            value, by = load(tiles, k * size + p), load(tables, PRECISION * size + p)
            store(tiles, energy + p, value * value * by * spread(precision))
        # The mean brightness says nothing about the frequencies beside it.
        own, tiles[energy] = tiles[energy], tiles[energy + 1] + tiles[energy + side]
        layout = (BLUR * size, side, energy, side, _SPARE * size, side)
        _multiply(tables, tiles, tiles, layout, (side, side, BLUR_REACH, side, _WRITE))
        layout = (_SPARE * size, side, BLUR_T * size, side, nearby, side)
        _multiply(tiles, tables, tiles, layout, (side, side, side, BLUR_REACH, _WRITE))
        tiles[energy] = own


@inline
def _clue(energy: Lanes, least: float, power: float) -> Lanes:
    return spread(power) * rough_log2(energy + spread(least))


@inline
def _shrink(tiles: np.ndarray, tables: np.ndarray, side: int, powers: Powers) -> Real:
    """Apply the gains to the data's tile, times the window's weight, which is returned."""
    size, coarse = side * side, np.float32(0)
    for y in range(side // 2):
        for x in range(side // 2):
            coarse += min(tiles[np.uintp(_DATA_NEARBY * size + y * side + x)], np.float32(4))
    zero, one, passed = spread(0.0), spread(1.0), spread(0.0)
    overall = _clue(greatest(spread(4 * coarse / size) - one, zero), 0.1, powers.excess_overall)
    for p in range(0, size, WIDTH):
        excess = greatest(load(tiles, _DATA_NEARBY * size + p) - one, zero)
        log_snr = (
            (load(tables, PRIOR * size + p) + overall)
            + _clue(load(tiles, _PILOT_ENERGY * size + p), 0.02, powers.pilot)
            + _clue(load(tiles, _PILOT_NEARBY * size + p), 0.003, powers.pilot_nearby)
            + _clue(load(tiles, _DATA_ENERGY * size + p), 0.1, powers.data)
            + _clue(excess, 0.1, powers.excess_nearby)
        )
        gain = one / (one + rough_exp2(greatest(zero - log_snr, spread(-60.0))))
        store(tiles, p, gain * load(tiles, p))
        passed = passed + gain * gain
    store(tiles, _SPARE * size, passed)
    # A window that lets less noise through is trusted more.
    noise = np.float32(1)
    for lane in range(WIDTH):
        noise += tiles[np.uintp(_SPARE * size + lane)]
    for p in range(0, size, WIDTH):
        store(tiles, p, spread(1 / noise) * load(tiles, p))
    return 1 / noise


@inline
def _add_scaled(out: np.ndarray, p: int, values: np.ndarray, q: int, size: int, by: Real) -> None:
    for x in range(0, size, WIDTH):
        store(out, p + x, load(out, p + x) + spread(by) * load(values, q + x))


@kernel
def _filter(
    data: np.ndarray,
    pilot: np.ndarray,
    variance: np.ndarray,
    total: np.ndarray,
    weight: np.ndarray,
    tables: np.ndarray,
    taper: np.ndarray,
    lattice: Lattice,
    powers: Powers,
    strips: np.ndarray,
    tiles: np.ndarray,
    lines: np.ndarray,
) -> None:
    """The windows of one row share the transform down their columns, and its inverse.

    `strips` hold that row's data, pilot and result, and `lines` its variance and weight.
    """
    side, width = len(taper), len(lines) // 2
    size, strip = side * side, side * width
    step, sparsity, phase = lattice
    for top in range(0, len(data) - strip + 1, step * width):
        wide = (side, width, side, width, _WRITE)
        _multiply(
            tables, data, strips, (FORWARD * size, side, top, width, _DATA * strip, width), wide
        )
        _multiply(
            tables, pilot, strips, (FORWARD * size, side, top, width, _PILOT * strip, width), wide
        )
        for p in range(2 * strip, 3 * strip, WIDTH):
            store(strips, p, spread(0.0))
        for p in range(0, 2 * width, WIDTH):
            store(lines, p, spread(0.0))
        for y in range(side):
            _add_scaled(lines, _START, variance, top + y * width, width, taper[y])
        first = (phase + top // (step * width)) % sparsity * step
        for left in range(first, width - side + 1, sparsity * step):
            noise = np.float32(0)
            for x in range(side):
                noise += taper[x] * lines[np.uintp(left + x)]
            for k in range(2):
                layout = (k * strip + left, width, FORWARD_T * size, side, k * size, side)
                _multiply(strips, tables, tiles, layout, (side, side, side, side, _WRITE))
            _energies(tiles, tables, side, 1 / noise)
            trust = _shrink(tiles, tables, side, powers)
            layout = (_DATA * size, side, BACK_T * size, side, 2 * strip + left, width)
            _multiply(tiles, tables, strips, layout, (side, side, side, side, _ADD))
            _add_scaled(lines, width + left, taper, _START, side, trust)
        layout = (BACK * size, side, 2 * strip, width, top, width)
        _multiply(tables, strips, total, layout, (side, width, side, width, _ADD))
        for y in range(side):
            _add_scaled(weight, top + y * width, lines, width, width, taper[y])
