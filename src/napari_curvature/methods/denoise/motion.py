"""Motion compensation by block matching: the shift of least squared difference, for each tile.

Each tile is sought in binned frames, and then voxel by voxel. It moves by whole voxels, which
leaves its noise as it was, and only if that fits better than chance would. Tiles lie on a lattice
of the whole image and look a bounded distance, so blocks agree. A plane is a volume one deep.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_curvature.kernels.jit import inline, kernel
from napari_curvature.kernels.lanes import WIDTH, Memory, Variable, Whole, along, dot, steps
from napari_curvature.kernels.unrolled import unrolled
from napari_curvature.methods.denoise.noise import Noise, correlation_gain

_DEPTH, _SIDE, _BIN = 4, 16, 4
# The search, in bins to either side: the shifts along a row fit in one vector. Across planes it is
# in voxels.
_BINS, _PLANES = 3, 2
_FURTHEST = _BINS * _BIN + 3
_MARGIN = _FURTHEST + 1
# A tile is compared together with the eight around it. For these nine in one plane of white noise,
# a shift must lower the squared difference by this share. Less would line up the noise of flat
# regions, which then would not average out.
_BINNED_GAIN, _FINE_GAIN = 0.4, 0.15
_TILE = (_DEPTH, _SIDE, _SIDE)
HALO = {2: (24, 24), 3: (4, 16, 16)}
"""What following motion adds to a block's halo, by the number of dimensions."""


class Landmarks(NamedTuple):
    """What a frame is matched by: whole tiles, and a margin."""

    fine: np.ndarray
    binned: np.ndarray
    start: tuple[int, ...]
    """Where the frame begins in its first tile."""
    correlation_area: float
    """How many voxels say as much as one would under white noise."""


def landmarks(blurred: np.ndarray, origin: Sequence[int], noise: Noise) -> Landmarks:
    """`blurred` is a slightly blurred block that begins at `origin` in the image."""
    steps, margins = _TILE[-blurred.ndim :], (_PLANES, _MARGIN, _MARGIN)[-blurred.ndim :]
    start = [place % step for place, step in zip(origin, steps, strict=True)]
    pads = [
        (margin + first, margin + -(first + length) % step)
        for first, length, step, margin in zip(start, blurred.shape, steps, margins, strict=True)
    ]
    fine = _volume(np.pad(blurred, pads, "symmetric"))
    rows = sum((fine[:, k::_BIN] for k in range(1, _BIN)), fine[:, ::_BIN])
    binned = sum((rows[..., k::_BIN] for k in range(1, _BIN)), rows[..., ::_BIN])
    return Landmarks(fine, binned, (0, *start)[-3:], correlation_gain(noise) ** (2 / 3))


def find_shifts(own: Landmarks, other: Landmarks) -> np.ndarray:
    """For each tile of `own`, how far away along Z, Y and X `other` shows the same."""
    depth, planes = (_DEPTH, _PLANES) if len(own.fine) > 1 else (1, 0)
    tiles = [(len(own.fine) - 2 * planes) // depth]
    tiles += [(length - 2 * _MARGIN) // _SIDE for length in own.fine.shape[1:]]
    costs = np.empty((*tiles, 2 * planes + 1, 2 * _BINS + 1, 2 * _BINS + 1), np.float32)
    _binned_costs(own.binned.ravel(), other.binned.ravel(), own.binned.shape, depth, costs)
    costs = _with_neighbours(costs)
    sample_size = _with_neighbours(np.full(tiles, depth / own.correlation_area / 9))
    costs[..., planes, _BINS, _BINS] *= (1 - _BINNED_GAIN) ** sample_size**-0.5
    best = np.unravel_index(costs.reshape(*tiles, -1).argmin(axis=-1), costs.shape[3:])
    shifts = (np.stack(best, axis=-1) - (planes, _BINS, _BINS)) * (1, _BIN, _BIN)
    keep = (1 - _FINE_GAIN) ** sample_size**-0.5
    _descend(own.fine.ravel(), other.fine.ravel(), own.fine.shape, depth, planes, keep, shifts)
    return shifts


def shifted(values: np.ndarray, shifts: np.ndarray, start: tuple[int, ...]) -> np.ndarray:
    """Each tile from where it has moved to. What has left the frame repeats the border."""
    out = np.empty_like(values)
    _gather(_volume(values), shifts, start, _volume(out))
    return out


def _with_neighbours(tiles: np.ndarray) -> np.ndarray:
    """The sum over each tile and those around it in its planes. `tiles` is overwritten."""
    for axis in (1, 2):
        along = np.moveaxis(tiles, axis, 0)
        single = along.copy()
        along[1:] += single[:-1]
        along[:-1] += single[1:]
    return tiles


def _volume(values: np.ndarray) -> np.ndarray:
    return values.reshape(-1, *values.shape[-2:])


@kernel
def _binned_costs(
    own: np.ndarray, other: np.ndarray, shape: tuple[int, ...], depth: int, costs: np.ndarray
) -> None:
    _, height, width = shape
    side, margin, planes = _SIDE // _BIN, _MARGIN // _BIN, costs.shape[3] // 2
    flat, done = costs.reshape(-1), 0
    for k, j, i in np.ndindex(costs.shape[:3]):
        corner = ((planes + k * depth) * height + margin + j * side) * width + margin + i * side
        for dz in range(-planes, planes + 1):
            for dy in range(-_BINS, _BINS + 1):
                away = (dz * height + dy) * width - _BINS
                _row_of_costs(own, other, corner, away, (depth, height, width), flat, done)
                done += 2 * _BINS + 1


@unrolled
def _row_of_costs(
    own: Memory,
    other: Memory,
    corner: Whole,
    away: Whole,
    shape: tuple[Whole, ...],
    costs: Memory,
    done: Whole,
) -> None:
    (depth, height, width), total = shape, Variable(own[corner].like(0))
    for z in steps(0, depth):
        for y in range(_SIDE // _BIN):
            p = corner + (z * height + y) * width
            differences = [own.spread(p + x) - other[p + x + away] for x in range(_SIDE // _BIN)]
            total.add(dot(differences, differences))
    for shift in along(0, 2 * _BINS + 1):
        costs[done + shift] = total.get()


@unrolled
def _add_squares(
    own: Memory, other: Memory, corner: Whole, away: Whole, window: tuple[Whole, ...], out: Memory
) -> None:
    depth, rows, columns, height, width = window
    total = Variable(out[0].like(0))
    for z in steps(0, depth):
        # The frames are blurred, so every other row says nearly all.
        for y in steps(z % 2, rows, 2):
            p, row = corner + (z * height + y) * width, Variable(out[0].like(0))
            for x in steps(p, p + columns, WIDTH):
                difference = own[x] - other[x + away]
                row.add(difference * difference)
            total.add(row.get())
    out[0] = total.get()


@inline
def _squared_distance(
    own: np.ndarray,
    other: np.ndarray,
    corner: int,
    away: int,
    window: tuple[int, ...],
    lanes: np.ndarray,
) -> float:
    _add_squares(own, other, corner, away, window, lanes)
    return float(lanes.sum())


@kernel
def _descend(
    own: np.ndarray,
    other: np.ndarray,
    shape: tuple[int, ...],
    depth: int,
    planes: int,
    keep: np.ndarray,
    shifts: np.ndarray,
) -> None:
    """Improve each shift by steps of two voxels and of one, or drop it."""
    _, height, width = shape
    lanes = np.empty(WIDTH, np.float32)
    for k, j, i in np.ndindex(shifts.shape[:3]):
        top, left = _MARGIN + max(j - 1, 0) * _SIDE, _MARGIN + max(i - 1, 0) * _SIDE
        rows = _MARGIN + min(j + 2, shifts.shape[1]) * _SIDE - top
        columns = _MARGIN + min(i + 2, shifts.shape[2]) * _SIDE - left
        window = (depth, rows, columns, height, width)
        corner, shift = ((planes + k * depth) * height + top) * width + left, shifts[k, j, i]
        away = (shift[0] * height + shift[1]) * width + shift[2]
        still = _squared_distance(own, other, corner, 0, window, lanes)
        least, found = _squared_distance(own, other, corner, away, window, lanes), away != 0
        for step in (2, 1):
            for axis, pitch in ((1, width), (2, 1)):
                for move in (step, -step):
                    cost = _squared_distance(own, other, corner, away + move * pitch, window, lanes)
                    if cost < least:
                        least, away = cost, away + move * pitch
                        shift[axis] += move
                        break
        if least >= (still if found else keep[k, j, i] * still):
            shift[:] = 0


@kernel
def _gather(
    values: np.ndarray, shifts: np.ndarray, start: tuple[int, ...], out: np.ndarray
) -> None:
    depth, height, width = values.shape
    for z, y in np.ndindex(depth, height):
        row = shifts[(z + start[0]) // _DEPTH, (y + start[1]) // _SIDE]
        for i in range(len(row)):
            k, j = min(max(z + row[i, 0], 0), depth - 1), min(max(y + row[i, 1], 0), height - 1)
            left, dx = i * _SIDE - start[2], row[i, 2]
            for x in range(max(left, 0), min(left + _SIDE, width)):
                out[z, y, np.uintp(x)] = values[k, j, np.uintp(min(max(x + dx, 0), width - 1))]
