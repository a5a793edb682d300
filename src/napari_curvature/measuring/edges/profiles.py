"""Reading an image or its labels along the normals of a boundary."""

import math
from dataclasses import dataclass

import numpy as np

from napari_curvature.kernels.jit import inline, kernel

# No search for an edge goes a third as far.
_DEEPEST = 32


@dataclass(frozen=True)
class Window:
    """A part of a frame. Points, normals and distances are in the unit of `spacing`."""

    values: np.ndarray
    """Contiguous: float32 with NaN where nothing is known, or int64 labels."""
    corner: np.ndarray
    """The index in the frame of its first voxel."""
    spacing: np.ndarray

    def profiles(
        self, points: np.ndarray, normals: np.ndarray, steps: np.ndarray | float, reach: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """(2 * reach + 1, n) values from the inside out, and how many steps each way are known.

        Beyond those, the last known value is repeated.
        """
        moves = normals * (steps / self.spacing[:, None])
        return _profiles(self._volume(), self._indices(points), np.ascontiguousarray(moves), reach)

    def neighbours(
        self, points: np.ndarray, normals: np.ndarray, own: np.ndarray, gap: np.ndarray | float = 0
    ) -> np.ndarray:
        """The first other label within `gap` and a voxel and a half of each point, or 0.

        That reaches across the line of background that a watershed leaves between objects.
        """
        moves = normals / self.spacing[:, None]
        speed = np.sqrt((moves**2).sum(axis=0)) + 1e-300
        moves = np.ascontiguousarray(moves / speed)
        return _first_other(self._volume(), self._indices(points), moves, 1.6 + gap * speed, own)

    def depths(self, points: np.ndarray, normals: np.ndarray, own: np.ndarray) -> np.ndarray:
        """How thick its `own` label is behind each point, up to `_DEEPEST`."""
        moves = np.ascontiguousarray(-normals / self.spacing[:, None])
        return _depths(self._volume(), self._indices(points), moves, own)

    def held_inside(self, points: np.ndarray) -> np.ndarray:
        first, last = self.corner, self.corner + self.values.shape - 1
        return np.clip(points, (first * self.spacing)[:, None], (last * self.spacing)[:, None])

    def _volume(self) -> np.ndarray:
        return self.values.reshape(-1, *self.values.shape[-2:])

    def _indices(self, points: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(points / self.spacing[:, None] - self.corner[:, None])


@kernel
def _profiles(
    image: np.ndarray, places: np.ndarray, moves: np.ndarray, reach: int
) -> tuple[np.ndarray, np.ndarray]:
    count, (depth, height, width) = places.shape[1], image.shape
    out, known = np.empty((2 * reach + 1, count), np.float32), np.full(count, reach)
    solid, flat = len(places) == 3, image.reshape(-1)
    right, down = min(width - 1, 1), width * min(height - 1, 1)
    for distance in range(reach + 1):
        for k in range(-distance, distance + 1, max(2 * distance, 1)):
            for i in range(count):
                z = places[0, i] + k * moves[0, i] if solid else 0.0
                y, x = places[-2, i] + k * moves[-2, i], places[-1, i] + k * moves[-1, i]
                value = math.nan
                if 0 <= z <= depth - 1 and 0 <= y <= height - 1 and 0 <= x <= width - 1:
                    plane = min(int(z), max(depth - 2, 0))
                    row, column = min(int(y), max(height - 2, 0)), min(int(x), max(width - 2, 0))
                    fy, fx, value = y - row, x - column, 0.0
                    for dz in range(min(depth, 2)):
                        p = ((plane + dz) * height + row) * width + column
                        a, b = flat[np.uintp(p)], flat[np.uintp(p + right)]
                        c, d = flat[np.uintp(p + down)], flat[np.uintp(p + down + right)]
                        level = (a + fx * (b - a)) * (1 - fy) + (c + fx * (d - c)) * fy
                        value += level * (z - plane if dz else 1 - z + plane)
                if math.isnan(value):
                    known[i] = min(known[i], distance - 1)
                    value = out[reach + k - (1 if k > 0 else -1), i] if k else 0.0
                out[reach + k, i] = value
    return out, known


@kernel
def _first_other(
    labels: np.ndarray, places: np.ndarray, moves: np.ndarray, reach: np.ndarray, own: np.ndarray
) -> np.ndarray:
    found = np.zeros(len(own), np.int64)
    for i in range(len(own)):
        distance = 0.3
        while distance < reach[i] + 0.15 and not found[i]:
            label = _label_along(labels, places, moves, i, distance, own[i])
            found[i] = label if label != own[i] else 0
            distance += 0.45
    return found


@kernel
def _depths(
    labels: np.ndarray, places: np.ndarray, moves: np.ndarray, own: np.ndarray
) -> np.ndarray:
    # The point itself may lie just outside.
    depths = np.full(len(own), 2.0)
    for i in range(len(own)):
        while depths[i] < _DEEPEST and (
            _label_along(labels, places, moves, i, depths[i], own[i]) == own[i]
        ):
            depths[i] += 1
    return depths


@inline
def _label_along(
    labels: np.ndarray, places: np.ndarray, moves: np.ndarray, i: int, distance: float, beyond: int
) -> int:
    """The label that far from point `i`, or `beyond` outside the window."""
    depth, height, width = labels.shape
    z = math.floor(places[0, i] + distance * moves[0, i] + 0.5) if len(places) == 3 else 0
    y = math.floor(places[-2, i] + distance * moves[-2, i] + 0.5)
    x = math.floor(places[-1, i] + distance * moves[-1, i] + 0.5)
    return labels[z, y, x] if 0 <= z < depth and 0 <= y < height and 0 <= x < width else beyond
