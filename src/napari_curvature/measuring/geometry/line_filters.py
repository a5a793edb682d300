"""Kernels on one line of samples, closed or open. Coordinates are rows: (2, n)."""

import math

import numpy as np

from napari_curvature.kernels.jit import kernel


@kernel
def continued(values: np.ndarray, margin: int, closed: bool, odd: bool) -> np.ndarray:
    """With `margin` more samples at each end. An open line is mirrored: in a point if `odd`,
    which suits coordinates, else in a plane."""
    line, first, last = np.empty(len(values) + 2 * margin), margin, margin + len(values) - 1
    for i in range(len(values)):
        line[first + i] = values[i]
    for k in range(1, margin + 1):
        if closed:
            line[first - k], line[last + k] = line[last + 1 - k], line[first - 1 + k]
        elif odd:
            line[first - k] = 2 * line[first] - line[first + k]
            line[last + k] = 2 * line[last] - line[last - k]
        else:
            line[first - k], line[last + k] = line[first + k], line[last - k]
    return line


@kernel
def gaussian_taps(width: float, order: int, radius: int) -> np.ndarray:
    """One half of the filter 1 - (1 - Gaussian) ** `order`."""
    taps, factor, total = np.zeros(radius + 1), -1.0, 0.0
    for times in range(1, order + 1):
        factor *= -(order - times + 1) / times
        for k in range(radius + 1):
            tap = factor / math.sqrt(times) * math.exp(-((k / width) ** 2) / (2 * times))
            taps[k] += tap
            total += 2 * tap if k else tap
    for k in range(radius + 1):
        taps[k] /= total
    return taps


@kernel
def convolve_line(values: np.ndarray, taps: np.ndarray, closed: bool, odd: bool) -> None:
    """In place. `taps` is one half of a symmetric filter."""
    radius = len(taps) - 1
    line = continued(values, radius, closed, odd)
    for i in range(len(values)):
        values[i] *= taps[0]
    for k in range(1, radius + 1):
        tap = taps[k]
        for i in range(len(values)):
            values[i] += tap * (line[np.uintp(radius - k + i)] + line[np.uintp(radius + k + i)])


@kernel
def distances_along(points: np.ndarray, closed: bool) -> np.ndarray:
    """From the first point to each, and back to the first if `closed`."""
    count = points.shape[1]
    along = np.zeros(count + closed)
    for i in range(1, len(along)):
        j = i if i < count else 0
        dy, dx = points[0, j] - points[0, i - 1], points[1, j] - points[1, i - 1]
        along[i] = along[i - 1] + math.sqrt(dy * dy + dx * dx)
    return along


@kernel
def spread_evenly(rows: np.ndarray, along: np.ndarray, count: int, closed: bool) -> np.ndarray:
    """Interpolate `rows`, whose columns lie at `along`, at `count` even steps."""
    out, step, j = np.empty((len(rows), count)), along[-1] / (count - 1 + closed), 0
    for i in range(count):
        while j < len(along) - 2 and along[j + 1] <= i * step:
            j += 1
        side, following = along[j + 1] - along[j], j + 1 if j + 1 < rows.shape[1] else 0
        share = (i * step - along[j]) / side if side > 0 else 0.0
        for row in range(len(rows)):
            out[row, i] = rows[row, j] + share * (rows[row, following] - rows[row, j])
    return out
