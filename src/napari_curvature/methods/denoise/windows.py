"""Inside a kernel: the cosine spectra of square windows, with a lane for each window."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from napari_curvature.kernels.lanes import PIECE, WIDTH, Index, Lanes, Memory, Whole, dot
from napari_curvature.methods.denoise.spectrum import cosine_basis


def whole_batches(corners: np.ndarray) -> np.ndarray:
    """Flat indices, with the last repeated to fill the lanes."""
    return np.concatenate([corners, corners[-1:].repeat(-len(corners) % WIDTH)], dtype=np.intp)


def read_row(plane: Memory, corners: Sequence[Whole], side: int) -> list[Lanes]:
    return [lanes for x in range(0, side, PIECE) for lanes in (plane + x).gather(corners)]


def add_row(plane: Memory, corners: Sequence[Whole], values: Sequence[Lanes]) -> None:
    for x in range(0, len(values), PIECE):
        (plane + x).scatter(corners, values[x : x + PIECE])


def transformed(values: Sequence[Lanes], basis: np.ndarray | None = None) -> list[Lanes]:
    """Even frequencies see only the sums of mirrored values, and odd ones their differences."""
    basis, half = cosine_basis(len(values)) if basis is None else basis, len(values) // 2
    if not half:
        return [values[0] * basis[0, 0]]
    pairs = list(zip(values[:half], values[::-1], strict=False))
    even = transformed([a + b for a, b in pairs], basis[::2])
    differences = [a - b for a, b in pairs]
    odd = [dot(row[:half], differences) for row in basis[1::2]]
    return [lanes for pair in zip(even, odd, strict=True) for lanes in pair]


def restored(spectrum: Sequence[Lanes], basis: np.ndarray | None = None) -> list[Lanes]:
    """The inverse of `transformed`."""
    basis, half = cosine_basis(len(spectrum)) if basis is None else basis, len(spectrum) // 2
    if not half:
        return [spectrum[0] * basis[0, 0]]
    even = restored(spectrum[::2], basis[::2])
    pairs = [(even[x], dot(basis[1::2, x], spectrum[1::2])) for x in range(half)]
    return [a + b for a, b in pairs] + [a - b for a, b in reversed(pairs)]


def tile_room(count: int, side: int) -> np.ndarray:
    """For `Tile`, beginning on a cache line."""
    room = np.empty((count * side * (side + 1) + 1) * WIDTH, np.float32)
    return room[-room.ctypes.data // room.itemsize % WIDTH :]


class Tile:
    """One of the squares in `room`. Its rows have a gap, or its columns would share cache sets."""

    def __init__(self, room: Memory, number: Index, side: int) -> None:
        self._side, self._pitch = side, (side + 1) * WIDTH
        self._start = room + number * (side * self._pitch)

    def __getitem__(self, place: tuple[Index, Index]) -> Lanes:
        return self._start[place[0] * self._pitch + place[1] * WIDTH]

    def __setitem__(self, place: tuple[Index, Index], lanes: Lanes) -> None:
        self._start[place[0] * self._pitch + place[1] * WIDTH] = lanes

    def row(self, y: Index) -> "Line":
        return Line(self._start + y * self._pitch, WIDTH, self._side)

    def column(self, x: Index) -> "Line":
        return Line(self._start + x * WIDTH, self._pitch, self._side)


class Line(NamedTuple):
    start: Memory
    step: int
    length: int

    def get(self) -> list[Lanes]:
        return [self.start[n * self.step] for n in range(self.length)]

    def set(self, values: Sequence[Lanes]) -> None:
        for n, lanes in enumerate(values):
            self.start[n * self.step] = lanes

    def apply(self, function: Callable[[list[Lanes]], list[Lanes]]) -> None:
        self.set(function(self.get()))
