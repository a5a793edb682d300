"""The float nearest zero among several, at two integer instructions each.

Read as unsigned integers, floats sort positive ones first, by magnitude. Read as signed
integers they sort negative ones first, also by magnitude. So the two minima hold the nearest
value on each side of zero.
"""

from typing import Any

from llvmlite import ir
from numba.extending import intrinsic

from napari_curvature.kernels.jit import inline
from napari_curvature.kernels.neighbours import Real


def _minimum_of_bits(real: Any, signed: bool) -> tuple[Any, Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b = (builder.bitcast(value, ir.IntType(real.bitwidth)) for value in arguments)
        less = (builder.icmp_signed if signed else builder.icmp_unsigned)("<", a, b)
        return builder.bitcast(builder.select(less, a, b), arguments[0].type)

    return real(real, real), generate


_unsigned_minimum: Any = intrinsic(lambda context, a, b: _minimum_of_bits(a, signed=False))
_signed_minimum: Any = intrinsic(lambda context, a, b: _minimum_of_bits(a, signed=True))


@inline
def consider(nearest: tuple[Real, Real], value: Real) -> tuple[Real, Real]:
    """Add `value` to a search, which starts as `(first, first)`."""
    return _unsigned_minimum(nearest[0], value), _signed_minimum(nearest[1], value)


@inline
def winner(nearest: tuple[Real, Real]) -> Real:
    """The value nearest zero; the positive one in a tie."""
    return nearest[0] if abs(nearest[0]) <= abs(nearest[1]) else nearest[1]
