"""Compiling functions that are written with `kernels/lanes.py`.

Arrays arrive as `Memory`, integers as `Whole` and floats as `Lanes`. Tuples keep their length, and
each length is compiled apart: that is how a kernel knows a window's side or a number of axes.
"""

import types
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic

from napari_curvature.kernels.jit import align_stack, kernel
from napari_curvature.kernels.lanes import BUILDER, Lanes, Memory, Whole, along, steps


def _stand_in(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, numba.types.Array):
        if kind.layout != "C":
            raise TypeError(f"A kernel needs contiguous arrays, got {kind}.")
        array = context.make_array(kind)(context, builder, value)
        shape = [Whole(length) for length in cgutils.unpack_tuple(builder, array.shape)]
        return Memory(array.data, context.get_data_type(kind.dtype), shape)
    if isinstance(kind, numba.types.BaseTuple):
        members = zip(getattr(kind, "types", ()), cgutils.unpack_tuple(builder, value), strict=True)
        made = [_stand_in(context, builder, *member) for member in members]
        return kind.instance_class(*made) if hasattr(kind, "instance_class") else tuple(made)
    if isinstance(kind, numba.types.Float):
        return Lanes.spread(value)
    return Whole(context.cast(builder, value, kind, numba.types.intp))


def unrolled(function: Callable[..., None]) -> Callable[..., None]:
    """A helper for use inside an ordinary kernel."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        token = BUILDER.set(builder)
        try:
            function(*_stand_in(context, builder, signature.args[0], values[0]))
        finally:
            BUILDER.reset(token)

    def typed(typing: Any, *kinds: Any) -> Any:
        return numba.types.none(numba.types.StarArgTuple.from_types(kinds)), generate

    return intrinsic(typed)


def _entry(*arguments: Any) -> None:
    align_stack()
    body(*arguments)  # type: ignore[name-defined]  # noqa: F821


def _compiled(body: Callable[..., None], named: Any) -> Callable[..., None]:
    """It takes the name and the file of `named`, by which numba keeps and renews its cache."""
    source = named.__code__
    code = _entry.__code__.replace(
        co_name=source.co_name,
        co_qualname=source.co_qualname,
        co_filename=source.co_filename,
        co_firstlineno=source.co_firstlineno,
    )
    names = {"__name__": named.__module__, "align_stack": align_stack, "body": unrolled(body)}
    return kernel(types.FunctionType(code, names))


def vector_kernel(function: Callable[..., None]) -> Callable[..., None]:
    """A kernel for use from Python."""
    return _compiled(function, function)


def plain(values: np.ndarray) -> np.ndarray:
    """`values` or a copy, of the one kind for which kernels are compiled."""
    return values if values.flags.carray else values.copy()


def pointwise(formula: Callable[..., Lanes]) -> Callable[..., np.ndarray]:
    """Apply `formula` to numbers and float32 arrays of one shape, in one pass over them.

    The result goes to `out` if that is given, which may be one of the arrays.
    """

    def by_rows(shape: tuple[Whole, ...], *operands: Any) -> None:
        for z in steps(0, shape[0]):
            for y in steps(0, shape[1]):
                rows: list[Any] = [
                    one if isinstance(one, Lanes) else _row_at(z, y, *one) for one in operands
                ]
                for x in along(0, shape[2]):
                    rows[0][x] = formula(*(r if isinstance(r, Lanes) else r[x] for r in rows[1:]))

    compiled = _compiled(by_rows, formula)

    def apply(*operands: Any, out: np.ndarray | None = None) -> np.ndarray:
        if out is None:
            out = np.empty(next(one.shape for one in operands if _is_array(one)), np.float32)
        if out.ndim > 3:
            for index, part in enumerate(out):
                apply(*(one[index] if _is_array(one) else one for one in operands), out=part)
        elif out.size:
            compiled((1, 1, *out.shape)[-3:], *(_rows(one, out.shape) for one in (out, *operands)))
        return out

    return apply


def _row_at(z: Whole, y: Whole, address: Whole, per_plane: Whole, per_row: Whole) -> Memory:
    return Memory.of_float32(address + z * per_plane + y * per_row)


def _is_array(operand: Any) -> bool:
    return getattr(operand, "ndim", 0) > 0


def _rows(operand: Any, shape: tuple[int, ...]) -> Any:
    """By its address, so that arrays of any strides share one compiled loop."""
    if not _is_array(operand):
        return np.float32(operand)
    in_rows = operand.strides[-1] == 4 or shape[-1] == 1
    if operand.shape != shape or operand.dtype != np.float32 or not in_rows:
        raise TypeError(f"Expected rows of float32, of shape {shape}.")
    return (operand.__array_interface__["data"][0], *(0, 0, *operand.strides)[-3:-1])
