"""The compiler options of every kernel.

Kernels are serial and release the GIL, and threads come from dask: numba's own `parallel=True`
aborts the process when two threads enter its default threading layer. There is no `fastmath`,
so a loop's vector body and its remainder give the same bits, whatever the block's width.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile on first use, cached on disk wherever a cache folder can be written."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except (RuntimeError, OSError):
        return cast(Function, numba.njit(**_OPTIONS)(function))


def inline(function: Function) -> Function:
    """A helper for use inside kernels. A call left in a loop would keep it from vectorising."""
    options: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


def _align_stack(typing: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.function.attributes.alignstack = 64
        # Inlined into numba's wrapper, the kernel would have that one's stack.
        builder.function.attributes.add("noinline")

    return numba.types.none(), generate


align_stack: Any = intrinsic(_align_stack)
"""Call this in a kernel that has more vectors than registers. Those that it keeps on the stack may
otherwise straddle cache lines or pages, and it runs up to twice as long, by the caller's depth."""
