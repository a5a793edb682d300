"""Eight float32 values as one number, for loops that the compiler will not vectorise itself.

LLVM gives up on a loop that writes to many arrays, since it cannot rule out that they overlap.
`Lanes` support + - * / among themselves. Loads and stores are unchecked: callers leave room.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8
Lanes: TypeAlias = Any
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)


class _LanesType(types.Type):
    pass


_LANES = _LanesType(name=f"float32x{WIDTH}")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    # Not `make_array`, whose copy of all the fields at every load takes long to compile.
    data = context.data_model_manager[signature.args[0]].get(builder, arguments[0], "data")
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


def _is_float32(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _load(typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return (_LANES(array, types.intp), generate) if _is_float32(array) else None


def _store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return (types.none(array, types.intp, _LANES), generate) if _is_float32(array) else None


def _spread(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

    return _LANES(types.float32), generate


def _unary(emit: Callable[[Any, Any], Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, *arguments)

    return intrinsic(lambda typing, a: (_LANES(_LANES), generate))


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, *arguments)

    return intrinsic(lambda typing, a, b: (_LANES(_LANES, _LANES), generate))


def _sqrt(builder: Any, value: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f32")
    return builder.call(function, [value])


def _log2(builder: Any, value: Any) -> Any:
    bits = builder.sub(builder.bitcast(value, _INTEGERS), _INTEGERS([127 << 23] * WIDTH))
    return builder.fmul(builder.sitofp(bits, _VECTOR), _VECTOR([2.0**-23] * WIDTH))


def _exp2(builder: Any, value: Any) -> Any:
    bits = builder.fptosi(builder.fmul(value, _VECTOR([2.0**23] * WIDTH)), _INTEGERS)
    return builder.bitcast(builder.add(bits, _INTEGERS([127 << 23] * WIDTH)), _VECTOR)


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    """Not by `overload`, which would compile a function, and a call with its error path."""

    def typer(context: Any) -> Any:
        return lambda a, b: _LANES if a == b == _LANES else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments)

    type_callable(symbol)(typer)
    lower_builtin(symbol, _LanesType, _LanesType)(generate)


load: Any = intrinsic(_load)
"""`load(array, index)`, where `index` counts through the whole contiguous array."""
store: Any = intrinsic(_store)
spread: Any = intrinsic(_spread)
"""The same scalar in every lane."""
root = _unary(_sqrt)
greatest = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
unless_nan = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("==", a, a), a, b))
"""The first where it is a number, else the second."""
rough_log2, rough_exp2 = _unary(_log2), _unary(_exp2)
"""Exact at powers of two and linear between them. Exponents must stay within 126 of zero."""

_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
