"""Gong's discrete weighted Gaussian curvature: 2 pi less the four angles around a pixel.

A triangle whose two edges have slopes a and b falls short of a right angle by the argument of
the complex number sqrt(1 + a² + b²) + i a b. Multiplying two of those adds their angles, so two
arctangents serve the four triangles, and small angles lose no precision.
"""

from functools import lru_cache

import numpy as np

from napari_curvature.kernels.jit import inline, kernel
from napari_curvature.kernels.neighbours import window_2d
from napari_curvature.kernels.trigonometry import arctan2

_LARGEST_STEP = 255


def angle_deficit(u: np.ndarray, spacing: tuple[float, ...], scale: float) -> np.ndarray:
    """The deficit per unit of pixel area, for padded `u`: floats, or int16 holding 8-bit values."""
    hy, hx = spacing
    shape = [length - 2 for length in u.shape]
    if u.dtype == np.int16:
        out = np.empty(shape, np.float32)
        _by_table(u, out, _table(hy, hx, scale))
    else:
        out = np.empty(shape, u.dtype)
        _by_formula(u, out, scale / hy, scale / hx, 1 / (hy * hx))
    return out


@lru_cache(maxsize=4)
def _table(hy: float, hx: float, scale: float) -> np.ndarray:
    steps = scale * np.arange(-_LARGEST_STEP, _LARGEST_STEP + 1)
    a, b = steps[:, None] / hy, steps / hx
    return (np.arctan2(a * b, np.sqrt(1 + a * a + b * b)) / (hy * hx)).astype(np.float32)


@kernel
def _by_table(u: np.ndarray, out: np.ndarray, table: np.ndarray) -> None:
    for y in range(out.shape[0]):
        for x in range(out.shape[1]):
            zero = u[y + 1, x + 1] - _LARGEST_STEP
            # Unsigned indices spare numba its check for negative ones.
            n, s = np.uintp(u[y, x + 1] - zero), np.uintp(u[y + 2, x + 1] - zero)
            w, e = np.uintp(u[y + 1, x] - zero), np.uintp(u[y + 1, x + 2] - zero)
            out[y, x] = (table[n, w] + table[n, e]) + (table[s, w] + table[s, e])


@inline
def _two_triangles(shared: float, left: float, right: float) -> float:
    base = 1 + shared * shared
    real_left, real_right = np.sqrt(base + left * left), np.sqrt(base + right * right)
    return arctan2(
        shared * (left * real_right + right * real_left),
        real_left * real_right - shared * shared * left * right,
    )


@kernel
def _by_formula(u: np.ndarray, out: np.ndarray, by_y: float, by_x: float, per_area: float) -> None:
    for y in range(out.shape[0]):
        for x in range(out.shape[1]):
            _, n, _, w, _, e, _, s, _ = window_2d(u, y, x, None)
            out[y, x] = per_area * (
                _two_triangles(by_y * n, by_x * w, by_x * e)
                + _two_triangles(by_y * s, by_x * w, by_x * e)
            )
