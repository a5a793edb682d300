"""Reading a voxel's neighbours, relative to its own value, out of a padded block.

Subtracting the centre first keeps flat regions exactly flat, and loses no precision to a
camera offset. Indices are those of the unpadded block, so the centre is at index + 1.

`missing` is None or True. numba compiles each case apart, so blocks without NaN pay nothing,
and both cases give the same bits wherever there is none.
"""

from typing import Any, TypeAlias

import numpy as np

from napari_curvature.kernels.jit import inline

Real: TypeAlias = Any
"""A float32 or float64 scalar. A Python literal in an expression would make it float64."""


@inline
def relative(value: Real, centre: Real, missing: bool | None) -> Real:
    """A missing neighbour counts as equal to the centre: nothing flows from or to it."""
    difference = value - centre
    if missing is None:
        return difference
    return difference if difference == difference else type(difference)(0)


@inline
def row_2d(u: np.ndarray, y: int, x: int, centre: Real, missing: bool | None) -> tuple[Real, ...]:
    return (
        relative(u[y, x], centre, missing),
        relative(u[y, x + 1], centre, missing),
        relative(u[y, x + 2], centre, missing),
    )


@inline
def row_3d(
    u: np.ndarray, z: int, y: int, x: int, centre: Real, missing: bool | None
) -> tuple[Real, ...]:
    return (
        relative(u[z, y, x], centre, missing),
        relative(u[z, y, x + 1], centre, missing),
        relative(u[z, y, x + 2], centre, missing),
    )


@inline
def window_2d(u: np.ndarray, y: int, x: int, missing: bool | None) -> tuple[Real, ...]:
    """nw, n, ne, w, 0, e, sw, s, se."""
    centre = u[y + 1, x + 1]
    return (
        row_2d(u, y, x, centre, missing)
        + row_2d(u, y + 1, x, centre, missing)
        + row_2d(u, y + 2, x, centre, missing)
    )


@inline
def window_3d(
    u: np.ndarray, z: int, y: int, x: int, centre: Real, missing: bool | None
) -> tuple[Real, ...]:
    """The nine values of padded plane `z`, in the order of `window_2d`."""
    return (
        row_3d(u, z, y, x, centre, missing)
        + row_3d(u, z, y + 1, x, centre, missing)
        + row_3d(u, z, y + 2, x, centre, missing)
    )


@inline
def smaller(a: Real, b: Real) -> Real:
    """Unlike `min`, this is one vector instruction."""
    return a if a < b else b


@inline
def larger(a: Real, b: Real) -> Real:
    return a if a > b else b
