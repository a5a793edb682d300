"""The cosine spectra of small patches, in four bands of frequency."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_curvature.kernels.lanes import WIDTH, Memory, Variable, Whole, steps
from napari_curvature.kernels.unrolled import vector_kernel
from napari_curvature.methods.denoise import windows
from napari_curvature.methods.denoise.windows import Tile

_MOST_PATCHES = 5000
_BAND_EDGES = (0.1, 0.21, 0.36)  # cycles per pixel
_BANDS = len(_BAND_EDGES) + 1


class Patches(NamedTuple):
    """Each patch's mean, its mean power in four bands, and the share of it that shows grain."""

    mean: np.ndarray
    low: np.ndarray
    middle: np.ndarray
    upper: np.ndarray
    high: np.ndarray
    grainy: np.ndarray

    def where(self, chosen: np.ndarray) -> "Patches":
        chosen = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return Patches(*(values[chosen] for values in self))


class Bands(NamedTuple):
    weights: np.ndarray
    """For each band, the square of weights that takes its mean."""
    shares: np.ndarray
    cosines: np.ndarray
    """Each band's part in the variance, and in the covariance of neighbours."""


@functools.cache
def bands_of(side: int) -> Bands:
    band = np.digitize(np.hypot(*np.indices((side, side))) / (2 * side), _BAND_EDGES)
    shares = np.bincount(band.ravel()) / band.size
    cosines = np.bincount(band.ravel(), np.tile(np.cos(np.pi * np.arange(side) / side), side))
    # Slopes and stripes leak along the first row and column, so the noise bands leave them out.
    band[0, band[0] > 0] = band[band[:, 0] > 0, 0] = band[0, 0] = -1
    weights = [(band == number) / np.sum(band == number) for number in range(_BANDS)]
    return Bands(np.array(weights, np.float32), shares, cosines / band.size)


def cut_patches(planes: Sequence[np.ndarray], side: int) -> Patches:
    """Those without NaN, from dark to bright. `planes` are contiguous float32, within 1 of zero."""
    usable = [plane for plane in planes if min(plane.shape) >= side]
    area = sum(plane.size for plane in usable)
    step = int(np.clip(np.ceil(np.sqrt(area / _MOST_PATCHES)), 2, side))
    room = windows.tile_room(2, side)
    tables: list[np.ndarray] = [np.empty((len(Patches._fields), 0))]
    for plane in usable:
        tops, lefts = (np.arange(0, length - side + 1, step) for length in plane.shape)
        corners = (tops[:, None] * plane.shape[1] + lefts).ravel()
        batches = windows.whole_batches(corners)
        out = np.empty((len(Patches._fields), len(batches)), np.float32)
        _describe(plane, batches, bands_of(side).weights, room, out, (0,) * side)
        tables.append(out[:, : len(corners)])
    table = np.concatenate(tables, axis=1)
    known = np.count_nonzero(~np.isnan(table[0]))
    return Patches(*table).where(np.argsort(table[0], kind="stable")[:known])


@vector_kernel
def _describe(
    plane: Memory,
    batches: Memory,
    weights: Memory,
    room: Memory,
    out: Memory,
    as_long_as_a_side: tuple[Whole, ...],
) -> None:
    side, pitch = len(as_long_as_a_side), plane.shape[1]
    pixels, tile = (Tile(room, number, side) for number in range(2))
    for first in steps(0, batches.shape[0], WIDTH):
        corners = [batches.whole(first + n) for n in range(WIDTH)]
        # Without the patch's level, rounding adds no power of its own.
        level = plane.gather(corners)[0]
        total, grainy, *powers = (Variable(level.like(0)) for _ in range(2 + _BANDS))
        for y in steps(0, side):
            pixels.row(y).set(row := windows.read_row(plane + y * pitch, corners, side))
            tile.row(y).set(windows.transformed([lanes - level for lanes in row]))
            total.add(tile[y, 0])
        for x in steps(0, side):
            tile.column(x).apply(windows.transformed)
            for y in steps(0, side):
                for band, power in enumerate(powers):
                    power.add(
                        tile[y, x] * tile[y, x] * weights.spread((y + band * side) * side + x)
                    )
        least = (0.2 * powers[-1].get().root()).at_least(1e-6)
        for y in steps(0, side, 2):
            for x in steps(0, side, 2):
                left, right = (pixels[y, at] - pixels[y + 1, at] for at in (x, x + 1))
                grainy.add(abs(left - right).choose(">", least, 4 / side**2, 0))
        mean = level + total.get() * side**-1.5
        for number, lanes in enumerate([mean, *(one.get() for one in (*powers, grainy))]):
            out[first + out.shape[1] * number] = lanes
