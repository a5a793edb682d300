"""The crisp, roughly elliptical patches of a plane, whatever their size and brightness.

Every threshold cuts a plane into patches, and these nest to form a tree. Each patch is scored by
its area, the slope along its outline and how near it is to a whole, smooth ellipse, and the
patches that do not overlap and score most in all are kept.
"""

from typing import NamedTuple

import numpy as np

from napari_curvature.kernels.jit import inline, kernel

_AREA, _Y, _X, _YY, _XX, _YX, _SUM, _OUTLINE, _BORDER, _DROP = range(10)
# In pixels: a smaller patch has no shape to judge.
_LEAST_AREA = 12
# More of the plane than this is the field of view, not a cell in it.
_LARGEST_SHARE = 0.8
# The powers of shape and slope in a score. They favour neat and crisp patches over large ones.
_SHAPE_POWER, _SLOPE_POWER = 4, 1.5


class Blobs(NamedTuple):
    score: np.ndarray
    area: np.ndarray
    radius: np.ndarray
    """Half the width, in pixels."""
    slope: np.ndarray
    level: np.ndarray
    """The value along the outline."""
    mean: np.ndarray

    @property
    def height(self) -> np.ndarray:
        return self.mean - self.level

    @property
    def clarity(self) -> np.ndarray:
        """1 for a crisp, smooth ellipse that lies whole in the plane."""
        return self.score / (self.slope**_SLOPE_POWER * self.area)

    def enlarged(self, factor: int) -> "Blobs":
        """In pixels `factor` times as fine. A sharp edge scores the same at any magnification."""
        return self._replace(
            score=self.score * factor ** (2 - _SLOPE_POWER),
            area=self.area * factor**2,
            radius=self.radius * factor,
            slope=self.slope / factor,
        )


def bright_blobs(plane: np.ndarray, least_height: float, soft_edge: float) -> np.ndarray:
    """A row per blob whose mean is `least_height` above its outline, with `Blobs`' columns.

    Edges wider than `soft_edge` pixels count little: uneven light has such edges.
    """
    low, span = plane.min(), np.ptp(plane) or 1.0
    # NumPy sorts 16 bits in linear time.
    ranks = ((plane - low) * (65535 / span)).astype(np.uint16)
    order = np.argsort(ranks, axis=None, kind="stable")[::-1].astype(np.int32)
    sums, table = np.zeros((plane.size, 10)), np.zeros((plane.size, 6), np.float32)
    parent = np.full(plane.size, -1, np.int32)
    values = np.ascontiguousarray(plane, np.float32).ravel()
    _grow_tree(
        values, plane.shape[1], order, least_height, soft_edge, parent, parent.copy(), sums, table
    )
    kept = np.zeros(plane.size, bool)
    _choose(order, parent, table, np.zeros(plane.size), kept, kept.copy())
    return table[kept].astype(float)


@kernel
def _grow_tree(
    values: np.ndarray,
    width: int,
    order: np.ndarray,
    least_height: float,
    soft_edge: float,
    parent: np.ndarray,
    root: np.ndarray,
    sums: np.ndarray,
    table: np.ndarray,
) -> None:
    """Add pixels from the brightest down. Each stands for the patch that it completes."""
    for p in order:
        y, x = p // width, p % width
        parent[p] = root[p] = p
        own = sums[p]
        own[_AREA], own[_Y], own[_X], own[_SUM] = 1, y, x, values[p]
        own[_YY], own[_XX], own[_YX] = y * y, x * x, y * x
        for q in (p - width, p + width, p - 1 if x else -1, p + 1 if x + 1 < width else -1):
            if not 0 <= q < values.size:
                own[_BORDER] += 1
                continue
            # Both cancel between two pixels of one patch, which leaves its outline's share.
            own[_DROP] += values[p] - values[q]
            own[_OUTLINE] += 1 if root[q] < 0 else -1
            if root[q] < 0:
                continue
            while root[q] != q:
                root[q] = root[root[q]]
                q = root[q]
            if q != p:
                parent[q] = root[q] = p
                for k in range(10):
                    own[k] += sums[q, k]
        large = _LEAST_AREA <= own[_AREA] <= _LARGEST_SHARE * values.size
        if large and own[_DROP] > 0 and own[_SUM] / own[_AREA] - values[p] > least_height:
            _describe(own, values[p], soft_edge, table[p])


@inline
def _describe(sums: np.ndarray, level: float, soft_edge: float, row: np.ndarray) -> None:
    area = sums[_AREA]
    y, x = sums[_Y] / area, sums[_X] / area
    yy, xx = sums[_YY] / area - y * y + 1 / 12, sums[_XX] / area - x * x + 1 / 12
    yx = sums[_YX] / area - y * x
    narrow = (yy + xx) / 2 - np.sqrt((yy - xx) ** 2 / 4 + yx * yx)
    fill = area / (4 * np.pi * np.sqrt(yy * xx - yx * yx))
    slope = sums[_DROP] / sums[_OUTLINE]
    outline = sums[_OUTLINE] + sums[_BORDER]
    smooth = min(8 * (np.sqrt(yy) + np.sqrt(xx)) / outline, 1.0)
    shape = fill * smooth * sums[_OUTLINE] / outline
    crisp = 1 / (1 + ((sums[_SUM] / area - level) / slope / soft_edge) ** 4)
    row[0], row[1] = slope**_SLOPE_POWER * area * crisp * shape**_SHAPE_POWER, area
    row[2], row[3], row[4], row[5] = 2 * np.sqrt(narrow), slope, level, sums[_SUM] / area


@kernel
def _choose(
    order: np.ndarray,
    parent: np.ndarray,
    table: np.ndarray,
    inner: np.ndarray,
    kept: np.ndarray,
    covered: np.ndarray,
) -> None:
    for p in order:
        kept[p] = table[p, 0] > inner[p]
        inner[parent[p]] += max(table[p, 0], inner[p])
    for i in range(order.size - 2, -1, -1):
        p = order[i]
        covered[p] = covered[parent[p]] or kept[parent[p]]
        kept[p] = kept[p] and not covered[p]
