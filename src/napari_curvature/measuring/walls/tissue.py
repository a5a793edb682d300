"""One frame of cells, with the thin gaps between them closed."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

# In voxels, along an axis.
_WIDEST_GAP = 2


class Tissue(NamedTuple):
    cells: np.ndarray
    """Numbered from 1 without a break."""
    names: np.ndarray
    """The label of each such number."""
    was_gap: np.ndarray
    sizes: np.ndarray
    """Of a voxel, in units of its finest side."""

    @classmethod
    def of(cls, labels: np.ndarray, sizes: np.ndarray) -> "Tissue":
        names = np.union1d(labels, np.zeros(1, labels.dtype))
        cells = np.searchsorted(names, labels).astype(np.int32)
        if len(names) == 2:
            # A mask: its cells touch at most at their corners.
            cells, count = ndimage.label(cells)
            names = np.arange(count + 1)
        closed = ndimage.minimum_filter(ndimage.maximum_filter(cells > 0, 3), 3)
        gaps = closed & (cells == 0)
        # A cell that lies side by side with the gap comes before one at its corner.
        for touch in (1, cells.ndim) if gaps.any() else ():
            around = ndimage.generate_binary_structure(cells.ndim, touch)
            empty = gaps & (cells == 0)
            cells[empty] = ndimage.maximum_filter(cells, footprint=around)[empty]
        return cls(cells, names, gaps, sizes)

    def between(self, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where the wall passes between these (n, ndim) voxels, and whether that is known.

        It runs through the middle of a gap, which a look along the gap does not show.
        """
        known, beyond, last = np.ones(len(first), bool), [], np.array(self.cells.shape) - 1
        for start, step in ((first, first - second), (second, second - first)):
            end = start
            for _ in range(_WIDEST_GAP):
                end = np.clip(end + step * self.was_gap[tuple(end.T)][:, None], 0, last)
            own = self.cells[tuple(end.T)] == self.cells[tuple(start.T)]
            known &= own & ~self.was_gap[tuple(end.T)]
            beyond.append(end)
        return np.where(known[:, None], sum(beyond), first + second) / 2 * self.sizes, known
