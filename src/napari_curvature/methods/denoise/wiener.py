"""An empirical Wiener filter in overlapping cosine windows of one plane.

Each coefficient is multiplied by `snr / (1 + snr)`. The signal-to-noise ratio is a product of
powers of five features, in units of the noise: the pilot's energy and the data's, at that
frequency and averaged around it, and the data's over the whole window. That estimate is ours.

Arrays are contiguous and float32. Windows are a multiple of eight wide.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from napari_curvature.kernels.lanes import (
    PIECE,
    WIDTH,
    Lanes,
    Memory,
    Variable,
    Whole,
    along,
    dot,
    steps,
)
from napari_curvature.kernels.unrolled import vector_kernel
from napari_curvature.methods.denoise import windows
from napari_curvature.methods.denoise.windows import Tile

_DATA, _PILOT, _NEARBY, _TILES = 0, 1, 2, 4
_BLUR_REACH = 3


class Lattice(NamedTuple):
    """Windows lie `step` apart from the first pixel on. Each row uses one in `sparsity` of them,
    staggered against the row before, which gains nearly as much as using all."""

    step: int
    sparsity: int
    phase: int


class Powers(NamedTuple):
    """The exponent of each feature."""

    pilot: float
    pilot_nearby: float
    data: float
    """Negative: the pilot was made from the data, and has copied part of their noise."""
    excess_nearby: float
    """Of what the data hold beyond the noise."""
    excess_overall: float
    """The same, over all the coarser frequencies of the window."""


@functools.cache
def taper(side: int) -> np.ndarray:
    return (np.sin(np.pi * (np.arange(side) + 0.5) / side) ** 2 * (2 / side)).astype(np.float32)


def filter_plane(
    data: np.ndarray,
    pilot: np.ndarray,
    variance: np.ndarray,
    tables: np.ndarray,
    lattice: Lattice,
    powers: Powers,
) -> np.ndarray:
    """`tables` are two squares of a window's size: one over the noise's spectrum, and the log2 of
    a factor on the signal-to-noise ratio."""
    side, sums = tables.shape[-1], np.zeros((2, *data.shape), np.float32)
    corners = _corners(data.shape, side, lattice)
    # Lanes without a window of their own count for nothing.
    batches = windows.whole_batches(corners)
    shares = (np.arange(len(batches)) < len(corners)).astype(np.float32)
    exponents = Powers._make(map(np.float32, powers))
    room = windows.tile_room(_TILES, side)
    varying, constant = (variance, 0) if variance.ndim else (data[:0], variance)
    planes = _Planes(data, pilot, varying, np.float32(constant), *sums)
    _filter(planes, batches, shares, tables, taper(side), exponents, room, (0,) * side)
    _divide(*sums, taper(side), lattice.step)
    return sums[0]


@vector_kernel
def _divide(total: Memory, tops: Memory, tapers: Memory, step: Whole) -> None:
    height, width = total.shape
    for y in steps(0, height):
        for x in along(0, width):
            weight = Variable(total[x].like(1e-30))
            for down in steps(y % step, tapers.shape[0].at_most(y + 1), step):
                weight.add(tapers.spread(down) * tops[(y - down) * width + x])
            total[y * width + x] = total[y * width + x] / weight.get()


def _corners(shape: Sequence[int], side: int, lattice: Lattice) -> np.ndarray:
    """In an order in which a window does not overlap the next, whose sums would wait for its."""
    step, sparsity, phase = lattice
    tops, lefts = (np.arange(0, length - side + 1, step) for length in shape)
    rows = []
    for row in range(sparsity):
        own = lefts[(phase + row) % sparsity :: sparsity]
        own = own[np.argsort(own % side, kind="stable")]
        rows.append(np.add.outer(tops[row::sparsity] * shape[1], own).ravel())
    return np.concatenate(rows)


def mix_planes(matrix: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """`matrix @ planes` along the first axis."""
    out = np.empty((len(matrix), *planes.shape[1:]), np.float32)
    _mix(np.ascontiguousarray(matrix), tuple(plane.ravel() for plane in planes), out.ravel())
    return out


@vector_kernel
def _mix(matrix: Memory, planes: Sequence[Memory], out: Memory) -> None:
    (size,) = planes[0].shape
    for x in along(0, size):
        values = [plane[x] for plane in planes]
        for row in steps(0, matrix.shape[0]):
            factors = [matrix.spread(row * len(planes) + k) for k in range(len(planes))]
            out[row * size + x] = dot(factors, values)


class _Planes(NamedTuple):
    data: Any
    pilot: Any
    variance: Any
    constant: Any
    """The variance, if that has no rows."""
    total: Any
    tops: Any
    """The windows' weights, each tapered along its first row."""


@vector_kernel
def _filter(
    planes: _Planes,
    batches: Memory,
    shares: Memory,
    tables: Memory,
    tapers: Memory,
    powers: Powers,
    room: Memory,
    as_long_as_a_side: tuple[Whole, ...],
) -> None:
    side, pitch = len(as_long_as_a_side), planes.data.shape[1]
    data, across = Tile(room, _DATA, side), taper(side)
    for first in steps(0, batches.shape[0], WIDTH):
        corners = [batches.whole(first + n) for n in range(WIDTH)]
        noise = Variable(planes.constant)
        for y in steps(0, planes.variance.shape[0].at_most(side)):
            for x in steps(0, side, PIECE):
                piece = (planes.variance + y * pitch + x).gather(corners)
                noise.add(
                    tapers.spread(y) * dot([tapers.spread(x + n) for n in range(PIECE)], piece)
                )
        precision = 1 / noise.get()
        for which in steps(_DATA, _PILOT + 1):
            own, nearby = Tile(room, which, side), Tile(room, which + _NEARBY, side)
            plane = planes.pilot.unless_zero(which, planes.data)
            for y in steps(0, side):
                own.row(y).set(
                    windows.transformed(windows.read_row(plane + y * pitch, corners, side))
                )
            _spectra(own, nearby, side, tables, precision)
        # A window that lets less noise through is trusted more.
        merit = shares[first] / (1 + _shrink(room, side, tables, precision, powers))
        for x in steps(0, side):
            data.column(x).apply(windows.restored)
        for y in steps(0, side):
            row, weight = windows.restored(data.row(y).get()), merit * tapers.spread(y)
            row = [lanes * (weight * share) for lanes, share in zip(row, across, strict=True)]
            windows.add_row(planes.total + y * pitch, corners, row)
        for x in steps(0, side, PIECE):
            (planes.tops + x).scatter(corners, [merit * tapers.spread(x + n) for n in range(PIECE)])


def _spectra(tile: Tile, nearby: Tile, side: int, tables: Memory, precision: Lanes) -> None:
    """Finish the transform of `tile`, and average its energy over nearby frequencies."""
    beside = Variable(precision)
    for turn in steps(0, side):
        x = side - 1 - turn
        spectrum = windows.transformed(tile.column(x).get())
        tile.column(x).set(spectrum)
        column = tables + x
        energy = [one * one * column.spread(y * side) for y, one in enumerate(spectrum)]
        # The mean brightness says nothing about the frequencies beside it.
        own, energy[0] = energy[0], energy[0].unless_zero(x, beside.get() + energy[1])
        beside.set(own)
        nearby.column(x).set(_averaged(energy))
    for y in steps(0, side):
        nearby.row(y).set([lanes * precision for lanes in _averaged(nearby.row(y).get())])


def _averaged(values: Sequence[Lanes]) -> list[Lanes]:
    averages, side = [], len(values)
    for middle in range(side):
        first, last = max(middle - _BLUR_REACH, 0), min(middle + _BLUR_REACH + 1, side)
        taps = np.exp(-0.5 * ((np.arange(first, last) - middle) / (1.5 if side > 16 else 1)) ** 2)
        averages.append(dot(taps / taps.sum(), values[first:last]))
    return averages


def _log_feature(energy: Lanes, least: float, power: Any) -> Lanes:
    return (energy + least).rough_log2() * power


def _shrink(room: Memory, side: int, tables: Memory, precision: Lanes, powers: Powers) -> Lanes:
    """Apply the gains to the data's tile, and give the sum of their squares."""
    data, pilot, data_nearby, pilot_nearby = (Tile(room, n, side) for n in range(_TILES))
    coarse, passed = Variable(precision.like(0)), Variable(precision.like(0))
    for y in steps(0, side // 2):
        for x in steps(0, side // 2):
            coarse.add(data_nearby[y, x].at_most(4) * (4 / side**2))
    overall = _log_feature((coarse.get() - 1).at_least(0), 0.1, powers.excess_overall)
    for y in steps(0, side):
        for x in steps(0, side):
            by = tables.spread(y * side + x) * precision
            log_snr = (
                (tables.spread((y + side) * side + x) + overall)
                + _log_feature(pilot[y, x] * pilot[y, x] * by, 0.02, powers.pilot)
                + _log_feature(pilot_nearby[y, x], 0.003, powers.pilot_nearby)
                + _log_feature(data[y, x] * data[y, x] * by, 0.1, powers.data)
                + _log_feature((data_nearby[y, x] - 1).at_least(0), 0.1, powers.excess_nearby)
            )
            gain = 1 / (1 + (-log_snr).at_least(-60).rough_exp2())
            data[y, x] = gain * data[y, x]
            passed.add(gain * gain)
    return passed.get()
