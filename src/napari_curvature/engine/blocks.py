"""The parts of a frame, and their halos."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from napari_curvature.engine.grid import Region

Chunks = tuple[tuple[int, ...], ...]


class Block(NamedTuple):
    inner: Region
    """The part of the frame that the block yields."""
    outer: Region
    """That part and its halo, as far as the frame goes."""

    @property
    def keep(self) -> Region:
        """Where `inner` lies in `outer`."""
        return tuple(
            slice(inner.start - outer.start, inner.stop - outer.start)
            for inner, outer in zip(self.inner, self.outer, strict=True)
        )


def grow(window: Region, halo: Sequence[int], shape: Sequence[int]) -> Region:
    return tuple(
        slice(max(part.start - depth, 0), min(part.stop + depth, length))
        for part, depth, length in zip(window, halo, shape, strict=True)
    )


def snap(window: Region, steps: Sequence[int] | None, origin: Sequence[int] = ()) -> Region:
    """`window` grown to multiples of `steps`, in an image where its array begins at `origin`.

    It may then pass the array's ends, which `grow` mends.
    """
    return tuple(
        slice(part.start - (at + part.start) % step, part.stop + -(at + part.stop) % step)
        for part, step, at in zip(
            window, steps or [1] * len(window), origin or [0] * len(window), strict=True
        )
    )


def overlap(one: Region, other: Region) -> Region | None:
    parts = [
        slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(one, other, strict=True)
    ]
    return tuple(parts) if all(part.start < part.stop for part in parts) else None


def spans(sizes: Sequence[int]) -> list[slice]:
    edges = itertools.accumulate(sizes, initial=0)
    return [slice(start, stop) for start, stop in itertools.pairwise(edges)]


def blocks_of(chunks: Chunks, halo: Sequence[int]) -> Iterator[Block]:
    shape = [sum(sizes) for sizes in chunks]
    for inner in itertools.product(*map(spans, chunks)):
        yield Block(inner, grow(inner, halo, shape))
