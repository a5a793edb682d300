"""A layer as the input of an operation, fixed on the GUI thread for use on any other."""

import copy
import math
import zlib
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import dask.array as da
import numpy as np
from napari.layers import Layer

from napari_curvature.engine.arrays import Array, as_array, read_regions, wrap_source
from napari_curvature.engine.grid import SPATIAL_AXES
from napari_curvature.plugin.geometry import full_resolution, placement
from napari_curvature.plugin.layout import METADATA_KEY, Layout, file_of, layout_of, stamped

FORMAT_VERSION = 1
Value = TypeVar("Value")


class Deferred:
    """A parameter that takes time to find, and so is found off the GUI thread."""

    def __init__(self, find: Callable[[], Any]) -> None:
        self.find = find


def resolved(parameters: dict[str, Any]) -> dict[str, Any]:
    return {name: v.find() if isinstance(v, Deferred) else v for name, v in parameters.items()}


class LayerSource:
    def __init__(self, layer: Layer, layout: Layout | None = None) -> None:
        self.layer, self.name, self.layout = layer, layer.name, layout or layout_of(layer)
        self.data: Array = as_array(full_resolution(layer))
        self.placement = placement(layer)
        self.stamp = stamped(self.layout, layer)
        self._known: dict[Hashable, Any] = {}

    @property
    def grid(self) -> dict[str, Any]:
        return {"axes": self.layout.axes, "spacing": self.layout.spacing}

    def remember(self, key: Hashable, find: Callable[[], Value]) -> Value:
        """Find something about the whole image once, for every preview and for Run."""
        if key not in self._known:
            self._known[key] = find()
        return self._known[key]

    def lazy(self) -> da.Array:
        if isinstance(self.data, da.Array):
            return self.data
        chunks = [256 if letter in SPATIAL_AXES else 1 for letter in self.layout.axes]
        return self.remember("lazy", lambda: wrap_source(self.data, chunks))

    def history(self) -> dict[str, Any]:
        """Where the pixels come from, and the steps so far."""
        stored = self.layer.metadata.get(METADATA_KEY, {})
        if stored.get("fingerprint") == fingerprint(self.data):
            return {"source": copy.copy(stored["source"]), "steps": list(stored["steps"])}
        stack = file_of(self.layer)
        if stack is not None and fingerprint(stack.data, True) == fingerprint(self.data, True):
            return {"source": {"path": str(self.layer.source.path), **self.grid}, "steps": []}
        multiscale = getattr(self.layer, "multiscale", False)
        return {"source": {"layer": self.name, "multiscale": multiscale}, "steps": []}


def fingerprint(data: Array, read: bool = False) -> str:
    """Changes when a layer is painted on or given other data, after which its history is void."""
    if isinstance(data, da.Array) and not read:
        return str(data.name)
    if read or math.prod(data.shape) > 2**28:
        region = tuple(slice(n // 2, n // 2 + 1) for n in data.shape[:-2])
        data = read_regions(data, [(*region, slice(0, 2048), slice(0, 2048))])[0]
    values = np.ascontiguousarray(data, data.dtype.newbyteorder("="))
    return f"{values.shape} {zlib.crc32(values.reshape(-1).view(np.uint8).data)}"
