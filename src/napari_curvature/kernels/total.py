"""Discrete total curvature of Zhong, Li, Yang and Duan: eight normal curvatures, summed unsigned.

The terms are written with slopes, so that they hold for any pixel size. With sizes of 1 they
are the paper's equation 7.
"""

from collections.abc import Sequence

import numpy as np

from napari_curvature.kernels.jit import align_stack, inline, kernel
from napari_curvature.kernels.neighbours import Real, window_2d, window_3d


def total_curvature(u: np.ndarray, spacing: Sequence[float], scale: float) -> np.ndarray:
    """The total curvature of the surface `scale * u`, for padded `u`.

    A volume gets the mean over the three axis-aligned planes through each voxel.
    """
    out = np.empty([length - 2 for length in u.shape], u.dtype)
    if u.ndim == 2:
        total_2d(u, out, plane_constants(u.dtype, spacing, scale))
    else:
        hz, hy, hx = spacing
        planes = ((hy, hx), (hz, hx), (hz, hy))
        _total_3d(u, out, *(plane_constants(u.dtype, sizes, scale) for sizes in planes))
    return out


def plane_constants(dtype: np.dtype, spacing: Sequence[float], scale: float) -> tuple[Real, ...]:
    hy, hx = spacing
    diagonal2 = hy * hy + hx * hx
    constants = (
        *(scale / (2 * h) for h in (hy, hx)),
        scale / (4 * diagonal2**0.5),
        *(scale / (2 * h2) for h2 in (hy * hy, hx * hx, diagonal2)),
    )
    return tuple(map(dtype.type, constants))


@inline
def _normal_curvature(bend: Real, tilt_a: Real, tilt_b: Real, rise: Real) -> Real:
    """`bend` over the tangent plane's stretch and the squared arc length."""
    one = type(bend)(1)
    return bend / (np.sqrt(one + tilt_a * tilt_a + tilt_b * tilt_b) * (one + rise * rise))


@inline
def _toward_side(side: Real, left: Real, right: Real, along: Real, across: Real) -> Real:
    flank = left + right
    tilt = along * (side + side - flank)
    return _normal_curvature(abs(flank), tilt, across * (left - right), along * side)


@inline
def _toward_corner(
    corner: Real, in_row: Real, in_column: Real, sides: Real, constants: tuple[Real, ...]
) -> Real:
    by_y, by_x, by_diagonal = constants[0], constants[1], constants[2]
    return _normal_curvature(
        abs(corner + in_row + in_column - sides),
        by_y * (in_column - corner),
        by_x * (in_row - corner),
        by_diagonal * (corner + sides),
    )


@inline
def total_of_window(window: tuple[Real, ...], constants: tuple[Real, ...]) -> Real:
    nw, n, ne, w, _, e, sw, s, se = window
    by_y, by_x, _, per_yy, per_xx, per_diagonal = constants
    return (
        per_xx * (_toward_side(n, w, e, by_y, by_x) + _toward_side(s, w, e, by_y, by_x))
        + per_yy * (_toward_side(w, n, s, by_x, by_y) + _toward_side(e, n, s, by_x, by_y))
        + per_diagonal
        * (
            _toward_corner(nw, ne, sw, n + w, constants)
            + _toward_corner(ne, nw, se, n + e, constants)
            + _toward_corner(sw, se, nw, s + w, constants)
            + _toward_corner(se, sw, ne, s + e, constants)
        )
    )


@kernel
def total_2d(u: np.ndarray, out: np.ndarray, constants: tuple[Real, ...]) -> None:
    for y in range(out.shape[0]):
        for x in range(out.shape[1]):
            out[y, x] = total_of_window(window_2d(u, y, x, None), constants)


@kernel
def _total_3d(
    u: np.ndarray,
    out: np.ndarray,
    yx: tuple[Real, ...],
    zx: tuple[Real, ...],
    zy: tuple[Real, ...],
) -> None:
    align_stack()
    third = u.dtype.type(1 / 3)
    for z in range(out.shape[0]):
        for y in range(out.shape[1]):
            for x in range(out.shape[2]):
                centre = u[z + 1, y + 1, x + 1]
                a = window_3d(u, z, y, x, centre, None)
                m = window_3d(u, z + 1, y, x, centre, None)
                b = window_3d(u, z + 2, y, x, centre, None)
                out[z, y, x] = third * (
                    total_of_window(m, yx)
                    + total_of_window((a[3], a[4], a[5], m[3], m[4], m[5], b[3], b[4], b[5]), zx)
                    + total_of_window((a[1], a[4], a[7], m[1], m[4], m[7], b[1], b[4], b[7]), zy)
                )
