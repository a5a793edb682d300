"""Which way the level lines run near a hole, as weights on the directions of the voxel grid.

The inverse of the structure tensor is large along level lines and small across them. Written as
a weighted sum over the axes and face diagonals, it turns three-point second differences into the
second derivative along the level lines: their curvature times the slope.

Arrays are flat, and padded with voxels that are not `present`.
"""

import itertools

import numpy as np

from napari_curvature.kernels.jit import inline, kernel
from napari_curvature.kernels.neighbours import Real
from napari_curvature.kernels.runs import LONGEST_RUN, at
from napari_curvature.kernels.total import total_of_window


def direction_offsets(strides: list[int]) -> np.ndarray:
    """The axes, then the two diagonals of each pair of axes."""
    diagonals = [a + sign * b for a, b in itertools.combinations(strides, 2) for sign in (1, -1)]
    return np.array([*strides, *diagonals], np.intp)


@kernel
def gradient_along(
    u: np.ndarray, present: np.ndarray, runs: np.ndarray, stride: int, out: np.ndarray
) -> None:
    """Twice the central difference, or 0 where one side is absent."""
    for run in range(len(runs)):
        p = runs[run, 0]
        for i in range(runs[run, 1]):
            both = at(present, p + stride, i) & at(present, p - stride, i)
            step = at(u, p + stride, i) - at(u, p - stride, i)
            out[np.uintp(p + i)] = step if both else np.float32(0)


@kernel
def multiply(a: np.ndarray, b: np.ndarray, runs: np.ndarray, out: np.ndarray) -> None:
    for run in range(len(runs)):
        p = runs[run, 0]
        for i in range(runs[run, 1]):
            out[np.uintp(p + i)] = at(a, p, i) * at(b, p, i)


@kernel
def steer_2d(
    tensor: np.ndarray, prior: tuple[Real, ...], runs: np.ndarray, weights: np.ndarray
) -> None:
    """`tensor` holds yy, xx, yx. `prior` times its trace is added to its diagonal."""
    for run in range(len(runs)):
        p = runs[run, 0]
        for i in range(runs[run, 1]):
            j = np.uintp(p + i)
            trace = tensor[0, j] + tensor[1, j] + np.float32(1e-30)
            yy, xx = tensor[1, j] + prior[1] * trace, tensor[0, j] + prior[0] * trace
            yx = -tensor[2, j]
            weights[0, j], weights[1, j] = yy - abs(yx), xx - abs(yx)
            weights[2, j], weights[3, j] = _diagonals(yx)


@kernel
def steer_3d(
    tensor: np.ndarray, prior: tuple[Real, ...], runs: np.ndarray, weights: np.ndarray
) -> None:
    """`tensor` holds zz, yy, xx, zy, zx, yx."""
    for run in range(len(runs)):
        p = runs[run, 0]
        for i in range(runs[run, 1]):
            j = np.uintp(p + i)
            by = np.float32(1) / (tensor[0, j] + tensor[1, j] + tensor[2, j] + np.float32(1e-30))
            a, b = by * tensor[0, j] + prior[0], by * tensor[1, j] + prior[1]
            c = by * tensor[2, j] + prior[2]
            ab, ac, bc = by * tensor[3, j], by * tensor[4, j], by * tensor[5, j]
            zy, zx, yx = ac * bc - ab * c, ab * bc - ac * b, ab * ac - bc * a
            weights[0, j] = b * c - bc * bc - abs(zy) - abs(zx)
            weights[1, j] = a * c - ac * ac - abs(zy) - abs(yx)
            weights[2, j] = a * b - ab * ab - abs(zx) - abs(yx)
            weights[3, j], weights[4, j] = _diagonals(zy)
            weights[5, j], weights[6, j] = _diagonals(zx)
            weights[7, j], weights[8, j] = _diagonals(yx)


@inline
def _diagonals(mixed: Real) -> tuple[Real, Real]:
    half = np.float32(0.5)
    return half * (abs(mixed) + mixed), half * (abs(mixed) - mixed)


@kernel
def normalise(
    weights: np.ndarray,
    offsets: np.ndarray,
    present: np.ndarray,
    runs: np.ndarray,
) -> None:
    """Scale each voxel's weights to magnitudes that sum to 1, then drop those that lead outside."""
    sums = np.empty(LONGEST_RUN, np.float32)
    for run in range(len(runs)):
        p, length = runs[run, 0], runs[run, 1]
        for i in range(length):
            sums[i] = 1e-36
        for k in range(len(offsets)):
            for i in range(length):
                sums[i] += abs(weights[k, np.uintp(p + i)])
        for k in range(len(offsets)):
            ahead, behind = p + offsets[k], p - offsets[k]
            for i in range(length):
                inside = at(present, p, i) & at(present, ahead, i) & at(present, behind, i)
                share = weights[k, np.uintp(p + i)] / sums[i]
                weights[k, np.uintp(p + i)] = share if inside else np.float32(0)


@kernel
def curvature_tension(
    u: np.ndarray,
    present: np.ndarray,
    squares: np.ndarray,
    runs: np.ndarray,
    planes: np.ndarray,
    constants: tuple[Real, ...],
    line: tuple[Real, Real],
    out: np.ndarray,
) -> None:
    """`line[0] + line[1] * kappa`, summing total curvature over `planes`, pairs of strides.

    Heights are divided by the local slope, the root of the sum of `squares`, and so have no unit.
    """
    by = np.empty(LONGEST_RUN, np.float32)
    for run in range(len(runs)):
        p, length = runs[run, 0], runs[run, 1]
        for i in range(length):
            by[i], out[np.uintp(p + i)] = 1e-12, line[0]
        for axis in range(len(squares)):
            for i in range(length):
                by[i] += squares[axis, np.uintp(p + i)]
        for i in range(length):
            by[i] = np.float32(1) / np.sqrt(by[i])
        for plane in range(len(planes)):
            a, b = planes[plane, 0], planes[plane, 1]
            for i in range(length):
                centre = at(u, p, i)
                window = (
                    _row(u, present, p - a, b, i, centre, by[i])
                    + _row(u, present, p, b, i, centre, by[i])
                    + _row(u, present, p + a, b, i, centre, by[i])
                )
                out[np.uintp(p + i)] += line[1] * total_of_window(window, constants)


@inline
def _row(
    u: np.ndarray, present: np.ndarray, p: int, stride: int, i: int, centre: Real, by: Real
) -> tuple[Real, Real, Real]:
    return (
        by * (at(u, p - stride, i) - centre) * np.float32(at(present, p - stride, i)),
        by * (at(u, p, i) - centre) * np.float32(at(present, p, i)),
        by * (at(u, p + stride, i) - centre) * np.float32(at(present, p + stride, i)),
    )
