"""Many 2D outlines end to end in one array, so that each step costs one call for all."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from napari_curvature.kernels.jit import kernel
from napari_curvature.measuring.geometry.boundary import dot
from napari_curvature.measuring.geometry.line_filters import (
    convolve_line,
    distances_along,
    gaussian_taps,
    spread_evenly,
)

_FEWEST_POINTS = 8


@dataclass
class Strands:
    """A `Boundary` whose points are about a pixel apart, with the inside on their left."""

    points: np.ndarray
    starts: np.ndarray
    """Where each outline begins, and last the number of points."""
    closed: np.ndarray

    @cached_property
    def owner(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.closed)), np.diff(self.starts))

    @cached_property
    def _sides(self) -> np.ndarray:
        return _normals_lengths_turns(self.points, self.starts, self.closed)

    @property
    def weights(self) -> np.ndarray:
        return self._sides[2]

    @property
    def radii(self) -> np.ndarray:
        return np.diff(self.starts) / (2 * np.pi)

    def cut(self) -> np.ndarray:
        ends = np.zeros(len(self.owner))
        ends[self.starts[:-1][~self.closed]] = ends[self.starts[1:][~self.closed] - 1] = 1
        return ends

    def normals(self) -> np.ndarray:
        return self._sides[:2]

    def bending(self) -> np.ndarray:
        # Noise crumples a line, which adds length but no bend.
        normals, lengths = self.normals(), self._sides[4]
        heading = self.smooth(normals * lengths, 4.0)
        straight = lengths * dot(normals, heading) / (np.hypot(*heading) + 1e-12)
        return self._sides[3:4] / np.maximum(self.smooth(straight[None], 2.0), 0.2)

    def smooth(
        self,
        rows: np.ndarray,
        width: float | np.ndarray,
        order: int = 1,
        *,
        positions: bool = False,
    ) -> np.ndarray:
        widths = np.full(len(self.closed), width, float)
        rows = np.ascontiguousarray(rows, float)
        return _smooth(rows, self.starts, self.closed, widths, order, positions)

    def moved(self, points: np.ndarray) -> "Strands":
        return replace(self, points=np.ascontiguousarray(points))

    def evened(self, carried: np.ndarray) -> tuple["Strands", np.ndarray]:
        rows, starts = _evened(
            np.ascontiguousarray(np.vstack([self.points, carried])), self.starts, self.closed
        )
        return Strands(rows[:2], starts, self.closed), rows[2:]


@kernel
def _smooth(
    rows: np.ndarray,
    starts: np.ndarray,
    closed: np.ndarray,
    widths: np.ndarray,
    order: int,
    odd: bool,
) -> np.ndarray:
    out, taps, width = rows.copy(), np.ones(1), 0.0
    for piece in range(len(closed)):
        if widths[piece] == 0:
            continue
        if widths[piece] != width:
            width = widths[piece]
            taps = gaussian_taps(width, order, int((3.5 + 2.5 * math.sqrt(order - 1)) * width) + 1)
        for row in range(len(rows)):
            convolve_line(out[row][starts[piece] : starts[piece + 1]], taps, closed[piece], odd)
    return out


@kernel
def _normals_lengths_turns(
    points: np.ndarray, starts: np.ndarray, closed: np.ndarray
) -> np.ndarray:
    out = np.zeros((5, points.shape[1]))
    y, x = points[0], points[1]
    for piece in range(len(closed)):
        first, last = starts[piece], starts[piece + 1] - 1
        for i in range(first, last + 1):
            # The ends of an open line take after the points beside them.
            j = i if closed[piece] else min(max(i, first + 1), last - 1)
            before, after = j - 1 if j > first else last, j + 1 if j < last else first
            ay, ax, by, bx = y[j] - y[before], x[j] - x[before], y[after] - y[j], x[after] - x[j]
            chord = math.sqrt((ay + by) ** 2 + (ax + bx) ** 2) + 1e-12
            out[0, i], out[1, i] = (ax + bx) / chord, -(ay + by) / chord
            out[2, i] = (math.sqrt(ay * ay + ax * ax) + math.sqrt(by * by + bx * bx)) / 2 + 1e-12
            out[4, i] = chord / 2
            out[3, i] = math.atan2(ay * bx - ax * by, ay * by + ax * bx)
    return out


@kernel
def _evened(
    rows: np.ndarray, starts: np.ndarray, closed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    lines, new = [], np.zeros(len(starts), np.int64)
    for piece in range(len(closed)):
        line = rows[:, starts[piece] : starts[piece + 1]].copy()
        along = distances_along(line, closed[piece])
        count = max(round(along[-1]), _FEWEST_POINTS)
        lines.append(spread_evenly(line, along, count, closed[piece]))
        new[piece + 1] = new[piece] + count
    out = np.empty((len(rows), new[-1]))
    for piece, line in enumerate(lines):
        for row in range(len(rows)):
            for i in range(line.shape[1]):
                out[row, new[piece] + i] = line[row, i]
    return out, new
