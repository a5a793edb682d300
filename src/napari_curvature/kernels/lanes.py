"""A vector of floats as one number, for loops that the compiler will not vectorise itself.

These types stand in for the arguments of a function that `kernels/unrolled.py` compiles. It runs
once, and each operation on them emits its instruction. Python's own loops, lists and numbers leave
no trace: `steps` and `along` are the loops that run later.

Loads and stores are unchecked: callers leave room.
"""

import functools
from collections.abc import Iterable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any

from llvmlite import ir
from numba import config
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features

# What numba compiles for, and keeps its caches apart by.
_GIVEN = getattr(config, "CPU_FEATURES", None)
_FEATURES = get_host_cpu_features() if _GIVEN is None else _GIVEN
WIDTH = 16 if "+avx512f" in _FEATURES.split(",") else 8
PIECE = 8
"""A length that divides every `WIDTH`."""
BUILDER: ContextVar[Any] = ContextVar("builder")
_INDEX, _INT32 = cgutils.intp_t, ir.IntType(32)


def _emit(instruction: str, *operands: Any, **options: Any) -> Any:
    return getattr(BUILDER.get(), instruction)(*operands, **options)


def _call(name: str, result: Any, *operands: Any) -> Any:
    kind = ir.FunctionType(result, [operand.type for operand in operands])
    return _emit("call", cgutils.get_or_insert_function(BUILDER.get().module, kind, name), operands)


@functools.cache
def _constant(kind: Any, number: float) -> Any:
    """Shared, since writing it out takes long."""
    return kind([number] * kind.count)


def _suffix(vector: Any) -> str:
    return f"v{vector.count}{vector.element.intrinsic_name}"


def _shuffled(first: Any, second: Any, order: Sequence[int]) -> Any:
    return _emit("shuffle_vector", first, second, _order(*order))


@functools.cache
def _order(*lanes: int) -> Any:
    return ir.VectorType(_INT32, len(lanes))(list(lanes))


def _everywhere(scalar: Any) -> Any:
    first = _emit("insert_element", ir.VectorType(scalar.type, WIDTH)(None), scalar, _INT32(0))
    return _shuffled(first, first, [0] * WIDTH)


class Whole:
    """An integer. As an index from `along`, it may know that only its first lanes count."""

    def __init__(self, value: Any, mask: Any = None) -> None:
        self.value = _INDEX(value) if isinstance(value, int) else value
        self.mask = mask

    def _with(self, instruction: str, other: "Index") -> "Whole":
        other = _whole(other)
        return Whole(_emit(instruction, self.value, other.value), self.mask or other.mask)

    def __add__(self, other: "Index") -> "Whole":
        return self._with("add", other)

    def __sub__(self, other: "Index") -> "Whole":
        return self._with("sub", other)

    def __mul__(self, other: "Index") -> "Whole":
        return self._with("mul", other)

    def __mod__(self, other: "Index") -> "Whole":
        return self._with("srem", other)

    __radd__, __rmul__ = __add__, __mul__

    def __rsub__(self, other: int) -> "Whole":
        return Whole(other) - self

    def __neg__(self) -> "Whole":
        return Whole(0) - self

    def at_least(self, other: "Index") -> "Whole":
        limit = _whole(other).value
        return Whole(
            _emit("select", _emit("icmp_signed", ">", self.value, limit), self.value, limit)
        )

    def at_most(self, other: "Index") -> "Whole":
        return -(-self).at_least(-other)


Index = Whole | int


def _whole(value: Index) -> Whole:
    return value if isinstance(value, Whole) else Whole(value)


def _unless_zero(test: Whole, value: Any, otherwise: Any) -> Any:
    return _emit("select", _emit("icmp_signed", "==", test.value, _INDEX(0)), otherwise, value)


class Lanes:
    """`WIDTH` floats. A product that is added to something is rounded once, with the sum."""

    # NumPy's numbers then leave `2 * lanes` to this class.
    __array_ufunc__ = None

    def __init__(self, *factors: Any) -> None:
        """One vector, or two whose product waits to see how it is used."""
        self._factors, self._type = factors, factors[0].type

    @property
    def value(self) -> Any:
        return _emit("fmul", *self._factors) if self._factors[1:] else self._factors[0]

    @classmethod
    def spread(cls, scalar: Any) -> "Lanes":
        return cls(_everywhere(scalar))

    def like(self, other: "Number") -> "Lanes":
        """`other` as lanes of this type."""
        return other if isinstance(other, Lanes) else Lanes(_constant(self._type, float(other)))

    def _function(self, name: str, *operands: Any) -> "Lanes":
        return Lanes(_call(f"llvm.{name}.{_suffix(self._type)}", self._type, *operands))

    def __add__(self, other: "Number") -> "Lanes":
        other = self.like(other)
        for product, rest in ((other, self), (self, other)):
            if product._factors[1:]:
                return self._function("fmuladd", *product._factors, rest.value)
        return Lanes(_emit("fadd", self.value, other.value))

    def __neg__(self) -> "Lanes":
        return Lanes(_emit("fneg", self._factors[0]), *self._factors[1:])

    def __mul__(self, other: "Number") -> "Lanes":
        return Lanes(self.value, self.like(other).value)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: "Number") -> "Lanes":
        other = self.like(other)
        if self._factors[1:] or other._factors[1:]:
            return self + -other
        return Lanes(_emit("fsub", self.value, other.value))

    def __rsub__(self, other: float) -> "Lanes":
        return self.like(other) - self

    def __truediv__(self, other: "Number") -> "Lanes":
        return Lanes(_emit("fdiv", self.value, self.like(other).value))

    def __rtruediv__(self, other: float) -> "Lanes":
        return self.like(other) / self

    def __abs__(self) -> "Lanes":
        return self._function("fabs", self.value)

    def choose(
        self, relation: str, other: "Number", then: "Number", otherwise: "Number"
    ) -> "Lanes":
        """`then` where this stands in `relation` to `other`, which NaN never does."""
        holds = _emit("fcmp_ordered", relation, self.value, self.like(other).value)
        return Lanes(_emit("select", holds, self.like(then).value, self.like(otherwise).value))

    def at_least(self, other: "Number") -> "Lanes":
        return self.choose(">", other, self, other)

    def at_most(self, other: "Number") -> "Lanes":
        return self.choose("<", other, self, other)

    def unless_zero(self, test: Whole, otherwise: "Lanes") -> "Lanes":
        return Lanes(_unless_zero(test, self.value, otherwise.value))

    def root(self) -> "Lanes":
        return self._function("sqrt", self.value)

    def rough_log2(self) -> "Lanes":
        """Of float32: exact at powers of two, and linear between them."""
        bits = _emit("sub", _emit("bitcast", self.value, _BITS), _ONE)
        return Lanes(_emit("sitofp", bits, self._type)) * 2.0**-23

    def rough_exp2(self) -> "Lanes":
        """The inverse of that, within 126 of zero."""
        bits = _emit("fptosi", (self * 2.0**23).value, _BITS)
        return Lanes(_emit("bitcast", _emit("add", bits, _ONE), self._type))


Number = Lanes | float
_BITS = ir.VectorType(_INT32, WIDTH)
_ONE = _BITS([127 << 23] * WIDTH)


class Memory:
    """A contiguous array. An index counts through all of it, and gives the lanes from there on."""

    def __init__(self, pointer: Any, element: Any, shape: Sequence[Whole] = ()) -> None:
        self._pointer, self._element, self.shape = pointer, element, shape

    @classmethod
    def of_float32(cls, address: Whole) -> "Memory":
        return cls(_emit("inttoptr", address.value, ir.FloatType().as_pointer()), ir.FloatType())

    def __add__(self, offset: Index) -> "Memory":
        return Memory(_emit("gep", self._pointer, [_whole(offset).value]), self._element)

    def unless_zero(self, test: Whole, otherwise: "Memory") -> "Memory":
        return Memory(_unless_zero(test, self._pointer, otherwise._pointer), self._element)

    def _vector(self, index: Index, count: int = WIDTH) -> tuple[Any, Any]:
        kind = ir.VectorType(self._element, count)
        return _emit("bitcast", (self + index)._pointer, kind.as_pointer()), kind

    def __getitem__(self, index: Index) -> Lanes:
        (pointer, kind), mask = self._vector(index), _whole(index).mask
        if mask is None:
            return Lanes(_emit("load", pointer, align=4))
        name = f"llvm.masked.load.{_suffix(kind)}.p0"
        return Lanes(_call(name, kind, pointer, _INT32(4), mask, kind(None)))

    def __setitem__(self, index: Index, lanes: Lanes) -> None:
        (pointer, kind), mask = self._vector(index), _whole(index).mask
        if mask is None:
            _emit("store", lanes.value, pointer, align=4)
        else:
            name = f"llvm.masked.store.{_suffix(kind)}.p0"
            _call(name, ir.VoidType(), lanes.value, pointer, _INT32(4), mask)

    def whole(self, index: Index) -> Whole:
        """One entry of an array of `intp`."""
        return Whole(_emit("load", (self + index)._pointer))

    def spread(self, index: Index) -> Lanes:
        """One entry, in every lane."""
        return Lanes.spread(_emit("load", (self + index)._pointer))

    def copy(self, source: Index, target: Index) -> None:
        """One entry."""
        _emit("store", _emit("load", (self + source)._pointer), (self + target)._pointer)

    def gather(self, starts: Sequence[Whole]) -> list[Lanes]:
        """`PIECE` entries from each of `WIDTH` starts, with a lane for each start."""
        rows = [_emit("load", self._vector(start, PIECE)[0], align=4) for start in starts]
        if WIDTH > PIECE:
            rows = [_shuffled(rows[n], rows[n + PIECE], range(WIDTH)) for n in range(PIECE)]
        return [Lanes(row) for row in _transposed(rows)]

    def scatter(self, starts: Sequence[Whole], values: Sequence[Lanes]) -> None:
        """Add `values` to where `gather` reads."""
        for number, row in enumerate(_transposed([lanes.value for lanes in values])):
            for first in range(0, WIDTH, PIECE):
                pointer, _ = self._vector(starts[number + first], PIECE)
                piece = _shuffled(row, row, range(first, first + PIECE))
                total = _emit("fadd", _emit("load", pointer, align=4), piece)
                _emit("store", total, pointer, align=4)


def _transposed(rows: list[Any]) -> list[Any]:
    """Each square of `PIECE` lanes in as many rows."""
    for size in (1, 2, 4):
        low = [WIDTH + lane - size if lane & size else lane for lane in range(WIDTH)]
        high = [WIDTH + lane if lane & size else lane + size for lane in range(WIDTH)]
        rows = [
            _shuffled(rows[n & ~size], rows[n | size], high if n & size else low)
            for n in range(PIECE)
        ]
    return rows


class Variable:
    """Lanes that last from one turn of a loop to the next."""

    def __init__(self, start: Lanes) -> None:
        self._place = cgutils.alloca_once(BUILDER.get(), start.value.type)
        self.set(start)

    def get(self) -> Lanes:
        return Lanes(_emit("load", self._place))

    def set(self, lanes: Lanes) -> None:
        _emit("store", lanes.value, self._place)

    def add(self, lanes: Lanes) -> None:
        self.set(self.get() + lanes)


def steps(start: Index, stop: Index, step: Index = 1) -> Iterator[Whole]:
    """A loop upward, as by `range`."""
    limits = (_whole(limit).value for limit in (start, stop, step))
    with cgutils.for_range_slice(BUILDER.get(), *limits) as (index, _):
        yield Whole(index)


def along(start: Index, stop: Index) -> Iterator[Whole]:
    """A loop over vectors. The last may be short, and touches nothing from `stop` on."""
    left = (_whole(stop) - start) % WIDTH
    yield from steps(start, -left + stop, WIDTH)
    count = _everywhere(_emit("trunc", left.value, _INT32) if _INDEX != _INT32 else left.value)
    mask = _emit("icmp_signed", "<", _BITS(list(range(WIDTH))), count)
    for index in steps(-left + stop, stop, WIDTH):
        yield Whole(index.value, mask)


def dot(factors: Iterable[Any], values: Sequence[Lanes]) -> Lanes:
    first, *others = (value * factor for factor, value in zip(factors, values, strict=True))
    return sum(others, first)
