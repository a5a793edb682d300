"""Sources that read only what is asked for, and rearranged views of them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from napari_curvature.engine.arrays import Array, Source, source_of, wrap_source
from napari_curvature.engine.grid import Region

Picks = Mapping[int, int | range]


class Pixels(ABC):
    """A `Source` for whatever can read a box."""

    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @abstractmethod
    def read(self, region: Region) -> np.ndarray:
        """`region` has a slice with a start, a larger stop and no step for every axis."""

    def __getitem__(self, index: Any) -> np.ndarray:
        index = index if isinstance(index, tuple) else (index,)
        index += (slice(None),) * (self.ndim - len(index))
        picks = [range(length)[part] for length, part in zip(self.shape, index, strict=True)]
        if not all(pick for pick in picks if isinstance(pick, range)):
            return np.empty([len(pick) for pick in picks if isinstance(pick, range)], self.dtype)
        ends = [(pick[0], pick[-1]) if isinstance(pick, range) else (pick,) for pick in picks]
        box = self.read(tuple(slice(min(pair), max(pair) + 1) for pair in ends))
        return box[tuple(slice(None, None, p.step) if isinstance(p, range) else 0 for p in picks)]


class View(Pixels):
    """Axis i is the source's axis `dims[i]`, or a new one of length 1 where that is None.

    `picks` crops the source's axes, or holds them at an index. Those not in `dims` default to 0.
    """

    def __init__(
        self, source: Source, dims: Sequence[int | None], picks: Picks | None = None
    ) -> None:
        self.source, self.dims, self.dtype = source, tuple(dims), source.dtype
        self.picks: list[Any] = [
            (picks or {}).get(dim, range(length) if dim in dims else 0)
            for dim, length in enumerate(source.shape)
        ]
        self.shape = tuple(1 if dim is None else len(self.picks[dim]) for dim in dims)

    def read(self, region: Region) -> np.ndarray:
        parts = dict(zip(self.dims, region, strict=True))
        index = [pick[parts[dim]] if dim in parts else pick for dim, pick in enumerate(self.picks)]
        kept = [dim for dim in self.dims if dim is not None]
        box = np.asarray(self.source[tuple(map(_as_index, index))])
        box = box.transpose([sorted(kept).index(dim) for dim in kept])
        return box[tuple(None if dim is None else slice(None) for dim in self.dims)]


def cut(array: Array, picks: Picks) -> Array:
    """Part of an array, which the engine can read as directly as it can the whole."""
    part: Any = array[tuple(_as_index(picks.get(d, range(n))) for d, n in enumerate(array.shape))]
    if isinstance(array, np.ndarray) or (source := source_of(array)) is None:
        return part
    dims = [dim for dim in range(array.ndim) if not isinstance(picks.get(dim), int)]
    return wrap_source(View(source, dims, picks), part.chunks, f"{array.name}-{part.name}")


def _as_index(pick: int | range) -> int | slice:
    return slice(pick.start, pick.stop, pick.step) if isinstance(pick, range) else pick
