"""What is known about how a lazy array was made, beyond its dask graph."""

import functools
import inspect
import weakref
from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypedDict, TypeVar

import dask.array as da
import numpy as np
from dask.base import tokenize

from napari_curvature.engine.arrays import Array, as_array

Note = TypeVar("Note")
Arguments = ParamSpec("Arguments")


class Step(TypedDict):
    """One call of a public operation."""

    operation: str
    parameters: dict[str, Any]


class Notes(Generic[Note]):
    """A value for some dask arrays, kept while each array lives and is not assigned to."""

    def __init__(self) -> None:
        self._notes: dict[int, tuple[str, Note]] = {}

    def put(self, array: da.Array, note: Note) -> None:
        self._notes[id(array)] = array.name, note
        weakref.finalize(array, self._notes.pop, id(array), None)

    def get(self, array: Array) -> Note | None:
        name, note = self._notes.get(id(array), (None, None))
        return note if isinstance(array, da.Array) and name == array.name else None


histories: Notes[list[Step]] = Notes()
"""The operations that led to an array, for the record of a saved file."""
derivations: Notes[tuple[Any, ...]] = Notes()
"""The arguments of the `run` that gave an array, for computing it by another route."""


def recorded(operation: Callable[Arguments, Array]) -> Callable[Arguments, Array]:
    """Give a lazy result its history, and a name that is the same in every process.

    By that name an interrupted save knows its own work again.
    """
    signature = inspect.signature(operation)

    @functools.wraps(operation)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Array:
        bound = signature.bind(*args, **kwargs)
        image = bound.arguments["image"] = as_array(bound.arguments["image"])
        result = operation(*bound.args, **bound.kwargs)
        if not isinstance(result, da.Array):
            return result
        bound.apply_defaults()
        parameters = {name: value for name, value in bound.arguments.items() if name != "image"}
        name = f"{operation.__name__}-{tokenize(image, parameters, result.chunks)}"
        named: da.Array = da.map_blocks(np.asarray, result, name=name, meta=result._meta)
        step = Step(operation=operation.__name__, parameters=parameters)
        histories.put(named, [*(histories.get(image) or []), step])
        if derivation := derivations.get(result):
            derivations.put(named, derivation)
        return named

    return call
