"""Cutting a landscape into hills, and joining those that nothing real divides."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from napari_curvature.engine.progress import check_cancelled
from napari_curvature.kernels.jit import kernel
from napari_curvature.methods.cells.lattice import as_volume


class Partition(NamedTuple):
    """A frame cut into regions, of which some are cells."""

    labels: np.ndarray
    is_cell: np.ndarray
    """By label."""
    may_be_seeded: np.ndarray
    """By label: whether a seed is enough to make it a cell."""
    relief: np.ndarray
    """High where cells would meet, by about 1."""
    margin: np.ndarray
    """Positive, and least at the outlines."""


class Contacts(NamedTuple):
    """Pairs of voxels that share a face and differ in label, as flat indices."""

    first: np.ndarray
    second: np.ndarray


class Borders(NamedTuple):
    """Contacts, gathered by the two regions that they lie between."""

    low: np.ndarray
    high: np.ndarray
    which: np.ndarray
    """The border that each of `contacts` belongs to."""
    contacts: Contacts

    def total(self, values: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(self.which, values, len(self.low))

    def smaller(self, sizes: np.ndarray) -> np.ndarray:
        return np.where(sizes[self.low] < sizes[self.high], self.low, self.high)

    def along(self, image: np.ndarray) -> np.ndarray:
        """`image` at each contact."""
        return (image.flat[self.contacts.first] + image.flat[self.contacts.second]) / 2

    def mean(self, image: np.ndarray) -> np.ndarray:
        return self.total(self.along(image)) / self.total()


def hills(height: np.ndarray, inside: np.ndarray, ratios: Sequence[float]) -> np.ndarray:
    """Label each voxel of `inside` by the summit that the steepest way up leads to.

    Unlike flooding this needs no queue, and a label depends on nothing beyond its own hill.
    """
    # A rim of NaN, to which no way leads, spares the loop all tests of the border.
    values = np.pad(
        np.where(inside, height, np.nan).astype(np.float32, "C"), 1, constant_values=np.nan
    )
    steps = np.array(
        [step for step in itertools.product((-1, 0, 1), repeat=height.ndim) if any(step)]
    )
    offsets = steps @ values.strides // values.itemsize
    labels = np.zeros(values.shape, np.int32)
    nearness = 1 / np.linalg.norm(steps / ratios, axis=1)
    _climb(values.ravel(), offsets, nearness, np.empty(values.size, np.int64), labels.ravel())
    return labels[(slice(1, -1),) * height.ndim].copy()


@kernel
def _climb(
    values: np.ndarray,
    offsets: np.ndarray,
    nearness: np.ndarray,
    up: np.ndarray,
    labels: np.ndarray,
) -> None:
    count = 0
    for p in range(values.size):
        if np.isnan(values[p]):
            continue
        steepest, best = 0.0, p
        for k in range(offsets.size):
            q = p + offsets[k]
            rise = (values[q] - values[p]) * nearness[k]
            # Level ground drains toward its first voxel.
            if rise > steepest or (rise == 0 and best == p and q < p):
                steepest, best = rise, q
        up[p] = best
        if best == p:
            count += 1
            labels[p] = count
    for p in range(values.size):
        if not np.isnan(values[p]):
            top = p
            while not labels[top]:
                top = up[top]
            q = p
            while not labels[q]:
                labels[q], q = labels[top], up[q]


def contacts_of(labels: np.ndarray, axes: Sequence[int] | None = None) -> Contacts:
    """The first of each pair comes first in the array. Label 0 counts as any other."""
    firsts, seconds = [], []
    for axis in axes or range(labels.ndim):
        differs = np.zeros(labels.shape, bool)
        moved = np.moveaxis(labels, axis, 0)
        np.not_equal(moved[:-1], moved[1:], out=np.moveaxis(differs, axis, 0)[:-1])
        firsts.append(np.flatnonzero(differs))
        seconds.append(firsts[-1] + int(np.prod(labels.shape[axis + 1 :])))
    return Contacts(np.concatenate(firsts), np.concatenate(seconds))


def join_regions(
    labels: np.ndarray,
    division: Callable[[Borders, np.ndarray], np.ndarray],
    limits: Sequence[float] = (1.0,),
) -> np.ndarray:
    """Join each region to its least divided larger neighbour, below each limit in turn.

    `division` is given the borders, and the region that each original label now belongs to.
    """
    first, second = contacts_of(labels)
    ends = np.stack([labels.flat[first], labels.flat[second]]).astype(np.int64)
    sizes = totals(labels)
    owner = np.arange(len(sizes))
    for limit in limits:
        while True:
            check_cancelled()
            low, high = np.minimum(*owner[ends]), np.maximum(*owner[ends])
            live = (low != high) & (low > 0)
            first, second, ends = first[live], second[live], ends[:, live]
            pairs, index = np.unique(low[live] * len(owner) + high[live], return_inverse=True)
            borders = Borders(*np.divmod(pairs, len(owner)), index, Contacts(first, second))
            strength = division(borders, owner)
            # Only the smaller side chooses, so a sliver never becomes a bridge.
            chooser = borders.smaller(np.bincount(owner, sizes))
            least = np.full(len(owner), np.inf)
            np.minimum.at(least, chooser, strength)
            join = np.flatnonzero((strength < limit) & (strength == least[chooser]))
            join = join[np.unique(chooser[join], return_index=True)[1]]
            if not join.size:
                break
            owner = groups_of(borders.low[join], borders.high[join], len(owner))[owner]
    return owner.astype(np.int32)[labels]


@kernel
def groups_of(one: np.ndarray, other: np.ndarray, count: int) -> np.ndarray:
    """For each of `count` things, the group that these links put it in, numbered in order."""
    first = np.arange(count)
    for link in range(len(one)):
        a, b = one[link], other[link]
        while first[a] != a:
            a = first[a]
        while first[b] != b:
            b = first[b]
        first[max(a, b)] = first[one[link]] = first[other[link]] = min(a, b)
    groups = 0
    for thing in range(count):
        if first[thing] == thing:
            first[thing], groups = groups, groups + 1
        else:
            first[thing] = first[first[thing]]
    return first


def totals(labels: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
    """The sum of `values`, or the number of voxels, under each label."""
    return np.bincount(labels.ravel(), None if values is None else values.ravel())


def means(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    return totals(labels, values) / np.maximum(totals(labels), 1)


def greatest(labels: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """The largest of `values` under each of `count` labels."""
    result = np.full(count, -np.inf, values.dtype)
    np.maximum.at(result, labels.ravel(), values.ravel())
    return result


def on_border(labels: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """Whether each label reaches either end of one of `axes`."""
    touches = np.zeros(labels.max() + 1, bool)
    for axis in axes:
        touches[labels.take([0, -1], axis)] = True
    return touches


def pockets_of(inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Labels for what is not `inside`, and whether each is enclosed.

    Plane by plane, since a nucleolus may reach through a flat nucleus.
    """
    from scipy import ndimage  # Slow to import.

    neighbours = ndimage.generate_binary_structure(inside.ndim, 1)
    if inside.ndim == 3:
        neighbours[[0, 2]] = False
    pockets = ndimage.label(~inside, neighbours)[0]
    return pockets, ~on_border(pockets, (-2, -1))


def filled(inside: np.ndarray, largest: float = np.inf) -> np.ndarray:
    pockets, enclosed = pockets_of(inside)
    return inside | (enclosed & (totals(pockets) < largest))[pockets]


def moments_of(labels: np.ndarray) -> np.ndarray:
    """For each label, the sum of v vT over its voxels, with v = (1, z, y, x). Joined, they add."""
    sums = np.zeros((labels.max() + 1, 4, 4))
    _add_moments(as_volume(labels), sums)
    return sums


@kernel
def _add_moments(labels: np.ndarray, sums: np.ndarray) -> None:
    for z, y, x in np.ndindex(labels.shape):
        label = labels[z, y, x]
        if label:
            position = (1.0, float(z), float(y), float(x))
            for i in range(4):
                for j in range(4):
                    sums[label, i, j] += position[i] * position[j]


def ellipse_fill(moments: np.ndarray, ndim: int) -> np.ndarray:
    """The share of its ellipse of inertia that a region fills: 1 for an ellipse, else less."""
    size = np.maximum(moments[:, 0, 0], 1)[:, None, None]
    centre = moments[:, :1, -ndim:] / size
    spread = moments[:, -ndim:, -ndim:] / size - centre * centre.mT + np.eye(ndim) / 12
    ball = 4 * np.pi if ndim == 2 else 4 / 3 * np.pi * 5**1.5
    return size.ravel() / (ball * np.sqrt(np.linalg.det(spread)))


def regrouped(owner: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The sums of a table's rows, by the region that each now belongs to."""
    sums = np.zeros((owner.max() + 1, *values.shape[1:]))
    np.add.at(sums, owner, values)
    return sums
