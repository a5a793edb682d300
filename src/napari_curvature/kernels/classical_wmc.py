"""Weighted mean curvature by central differences: the Laplacian less its part along the gradient.

The sums are float64: they hold the cube of the intensity, which float32 would underflow.
"""

from collections.abc import Sequence

import numpy as np

from napari_curvature.kernels.jit import align_stack, inline, kernel
from napari_curvature.kernels.neighbours import Real, larger, smaller, window_2d, window_3d


def classical_step(
    u: np.ndarray,
    out: np.ndarray,
    ratios: Sequence[float],
    step: float,
    keep: float = 1.0,
    missing: bool = False,
    rows: slice = slice(None),
) -> None:
    """Write `keep * u + step * curvature` to the interior of `out`, as `half_window_step` does.

    A flow (`keep` is 1) stays within each voxel's neighbours, which the formula alone does not.
    """
    span = rows.indices(u.shape[-2] - 2)[:2]
    loop = _classical_2d if u.ndim == 2 else _classical_3d
    loop(u, out, tuple(map(float, ratios)), float(step), bool(keep), missing or None, span)


@inline
def _lowest(w: tuple[Real, ...]) -> Real:
    first = smaller(smaller(w[0], w[1]), smaller(w[2], w[3]))
    return smaller(smaller(first, w[4]), smaller(smaller(w[5], w[6]), smaller(w[7], w[8])))


@inline
def _highest(w: tuple[Real, ...]) -> Real:
    first = larger(larger(w[0], w[1]), larger(w[2], w[3]))
    return larger(larger(first, w[4]), larger(larger(w[5], w[6]), larger(w[7], w[8])))


@inline
def _advance(centre: Real, change: float, low: Real, high: Real) -> float:
    # Just short of the extremes, which were rounded when the centre was subtracted.
    return centre + smaller(larger(change, 0.9999998 * low), 0.9999998 * high)


@inline
def _across_gradient(laplacian: float, along: float, slope2: float) -> float:
    return laplacian - along / slope2 if slope2 > 0 else 0.0


@kernel
def _classical_2d(
    u: np.ndarray,
    out: np.ndarray,
    ratios: tuple[float, ...],
    step: float,
    flow: bool,
    missing: bool | None,
    rows: tuple[int, int],
) -> None:
    ry, rx = ratios
    for y in range(rows[0], rows[1]):
        for x in range(u.shape[1] - 2):
            window = window_2d(u, y, x, missing)
            nw, n, ne, w, _, e, sw, s, se = window
            uy, ux = 0.5 * ry * (s - n), 0.5 * rx * (e - w)
            uyy, uxx = ry * ry * (n + s), rx * rx * (w + e)
            uyx = 0.25 * ry * rx * ((nw + se) - (ne + sw))
            along = uy * uy * uyy + ux * ux * uxx + 2 * uy * ux * uyx
            change = step * _across_gradient(uyy + uxx, along, uy * uy + ux * ux)
            moved = _advance(u[y + 1, x + 1], change, _lowest(window), _highest(window))
            out[y + 1, x + 1] = moved if flow else change


@kernel
def _classical_3d(
    u: np.ndarray,
    out: np.ndarray,
    ratios: tuple[float, ...],
    step: float,
    flow: bool,
    missing: bool | None,
    rows: tuple[int, int],
) -> None:
    align_stack()
    rz, ry, rx = ratios
    for z in range(u.shape[0] - 2):
        for y in range(rows[0], rows[1]):
            for x in range(u.shape[2] - 2):
                centre = u[z + 1, y + 1, x + 1]
                a = window_3d(u, z, y, x, centre, missing)
                m = window_3d(u, z + 1, y, x, centre, missing)
                b = window_3d(u, z + 2, y, x, centre, missing)
                uz, uzz = 0.5 * rz * (b[4] - a[4]), rz * rz * (a[4] + b[4])
                uy, uyy = 0.5 * ry * (m[7] - m[1]), ry * ry * (m[1] + m[7])
                ux, uxx = 0.5 * rx * (m[5] - m[3]), rx * rx * (m[3] + m[5])
                uzy = 0.25 * rz * ry * ((a[1] + b[7]) - (a[7] + b[1]))
                uzx = 0.25 * rz * rx * ((a[3] + b[5]) - (a[5] + b[3]))
                uyx = 0.25 * ry * rx * ((m[0] + m[8]) - (m[2] + m[6]))
                along = uz * uz * uzz + uy * uy * uyy + ux * ux * uxx
                along += 2 * (uz * uy * uzy + uz * ux * uzx + uy * ux * uyx)
                slope2 = uz * uz + uy * uy + ux * ux
                change = step * _across_gradient(uzz + uyy + uxx, along, slope2)
                low = smaller(smaller(_lowest(a), _lowest(m)), _lowest(b))
                high = larger(larger(_highest(a), _highest(m)), _highest(b))
                out[z + 1, y + 1, x + 1] = _advance(centre, change, low, high) if flow else change
