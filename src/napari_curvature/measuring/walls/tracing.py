"""The walls of a 2D tissue, each from corner to corner. Lengths are in the finest pixel size."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_curvature.engine.blocks import grow
from napari_curvature.engine.progress import check_cancelled
from napari_curvature.measuring.frames import corner_of
from napari_curvature.measuring.masks.marching import mask_contours
from napari_curvature.measuring.walls.tissue import Tissue


class Run(NamedTuple):
    """A stretch of a cell's outline with one neighbour. It turns as an outline does."""

    cell: int
    neighbour: int
    """A greater number than `cell`, or 0 for the background."""
    points: np.ndarray
    """One between each pair of pixels."""
    steps: np.ndarray
    """From the cell's pixel to the neighbour's."""
    corners: np.ndarray
    """Where it starts and ends."""
    closed: bool
    cut: bool
    in_gap: bool


def runs_of(tissue: Tissue) -> Iterator[Run]:
    cells = tissue.cells
    for cell, box in enumerate(ndimage.find_objects(cells), 1):
        check_cancelled()
        around = grow(box, (1, 1), cells.shape)
        for points, closed in mask_contours(cells[around] == cell):
            yield from _split(tissue, cell, points + corner_of(around), closed)


def _split(tissue: Tissue, cell: int, points: np.ndarray, closed: bool) -> Iterator[Run]:
    low, high = np.floor(points).astype(int), np.ceil(points).astype(int)
    own = (tissue.cells[tuple(low.T)] == cell)[:, None]
    inner, outer = np.where(own, low, high), np.where(own, high, low)
    neighbours = tissue.cells[tuple(outer.T)]
    # The corner of four pixels that each point shares with the one before.
    before = np.roll(points, 1, 0)
    joints = np.where(points % 1, points, np.where(before % 1, before, (points + before) / 2))
    joints = np.vstack([joints, joints[:1]] if closed else [points[0], joints[1:], points[-1]])
    starts = np.flatnonzero(neighbours != np.roll(neighbours, 1))
    places, known = tissue.between(inner, outer)
    ring, count = closed and not len(starts), len(points)
    starts = starts if closed and not ring else np.union1d([0], starts)
    for start, stop in zip(starts, [*starts[1:], starts[0] + count], strict=True):
        if not 0 < (neighbour := int(neighbours[start])) < cell:
            along = np.arange(start, stop) % count
            seen = along[known[along]] if known[along].mean() > 0.5 else along
            yield Run(
                cell,
                neighbour,
                places[seen],
                (outer[seen] - inner[seen]) * tissue.sizes,
                joints[[start, stop % count if closed else stop]] * tissue.sizes,
                ring,
                not closed and (start == 0 or stop == count),
                tissue.was_gap[tuple(inner[along].T)].mean()
                + tissue.was_gap[tuple(outer[along].T)].mean()
                > 0.5,
            )
