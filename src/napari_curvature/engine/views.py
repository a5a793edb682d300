"""Sources that read only what is asked for, and rearranged views of them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from napari_curvature.engine.arrays import Source
from napari_curvature.engine.grid import Region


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

    The source's other axes stay at their index in `fixed`, or at 0.
    """

    def __init__(
        self, source: Source, dims: Sequence[int | None], fixed: Mapping[int, int] | None = None
    ) -> None:
        self.source, self.dims, self.fixed = source, tuple(dims), dict(fixed or {})
        self.shape = tuple(1 if dim is None else source.shape[dim] for dim in dims)
        self.dtype = source.dtype

    def read(self, region: Region) -> np.ndarray:
        parts = dict(zip(self.dims, region, strict=True))
        index = tuple(parts.get(dim, self.fixed.get(dim, 0)) for dim in range(self.source.ndim))
        kept = [dim for dim in self.dims if dim is not None]
        box = np.asarray(self.source[index]).transpose([sorted(kept).index(dim) for dim in kept])
        return box[tuple(None if dim is None else slice(None) for dim in self.dims)]
