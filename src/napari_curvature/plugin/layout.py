"""A layer's axes and voxel size: from the user, its own metadata, its file, or its transform."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Layer, Shapes

from napari_curvature.engine.grid import DEFAULT_AXES, SPATIAL_AXES
from napari_curvature.io.opening import Stack, read_stack
from napari_curvature.io.units import LENGTHS, convert, length_unit, seconds
from napari_curvature.plugin.geometry import full_resolution, step_sizes

METADATA_KEY = "napari_curvature"
_AXIS_NAMES = {"time": "T", "frame": "T", "channel": "C", "depth": "Z", "plane": "Z", "slice": "Z"}
_AXIS_NAMES |= {"row": "Y", "col": "X", "column": "X"}


@dataclass(frozen=True)
class Layout:
    axes: str
    """A letter per dimension of the data, with S for the colours of an RGB layer."""
    sizes: tuple[float, ...]
    """A step for each of those dimensions, so that the letters can be changed."""
    unit: str | None = None
    frame_interval: float | None = None
    notes: tuple[str, ...] = ()

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple(s for s, a in zip(self.sizes, self.axes, strict=True) if a in SPATIAL_AXES)

    def with_spacing(self, spacing: Any) -> "Layout":
        given = iter(spacing)
        pairs = zip(self.axes, self.sizes, strict=True)
        return replace(
            self, sizes=tuple(float(next(given)) if a in SPATIAL_AXES else s for a, s in pairs)
        )

    @classmethod
    def of_stack(cls, stack: Stack) -> "Layout":
        plain = cls(
            stack.axes, (1.0,) * len(stack.axes), stack.unit, stack.frame_interval, stack.notes
        )
        return plain.with_spacing(stack.spacing)


_corrections: WeakKeyDictionary[Layer, dict[str, Any]] = WeakKeyDictionary()


def stamped(layout: Layout, layer: Layer) -> dict[str, Any]:
    """`layout` as metadata, which holds until the layer's scale or axis labels are changed."""
    return {**vars(layout), "valid_for": _stamp(layer)}


def correct_layout(layer: Layer, layout: Layout) -> None:
    """For every widget, without touching the layer."""
    _corrections[layer] = stamped(layout, layer)


def show_layout_on(layer: Layer, layout: Layout) -> None:
    """Make `layout` the layer's own scale, units and axis labels."""
    letters = layout.axes[: layer.ndim]
    sizes = [
        size if a in SPATIAL_AXES else 1 for a, size in zip(letters, layout.sizes, strict=False)
    ]
    layer.scale = layer.scale * np.divide(sizes, step_sizes(layer))
    layer.units, layer.axis_labels = napari_units(letters, layout.unit), tuple(letters)
    correct_layout(layer, layout)


def napari_units(axes: str, unit: str | None) -> tuple[str, ...]:
    """Names that pint knows. It has none for a frame."""
    name = LENGTHS[unit][1] if unit in LENGTHS else "pixel"
    return tuple(name if letter in SPATIAL_AXES else "pixel" for letter in axes)


def is_corrected(layer: Layer) -> bool:
    return _corrections.get(layer, {}).get("valid_for") == _stamp(layer)


def layout_of(layer: Layer) -> Layout:
    stored = dict(_corrections.get(layer) or layer.metadata.get(METADATA_KEY, {}).get("layout", {}))
    own = _from_layer(layer)
    if len(stored.get("axes", "")) == len(own.axes):
        if stored.pop("valid_for", None) == _stamp(layer):
            return Layout(**stored)
        return replace(own, axes=stored["axes"], notes=()) if own.notes else own
    stack = file_of(layer)
    if stack is None:
        return own
    recovered = Layout.of_stack(stack)
    untouched = set(step_sizes(layer)) == {1}
    return recovered if untouched else replace(own, axes=stack.axes, notes=())


def file_of(layer: Layer) -> Stack | None:
    """The file that another reader opened the layer from, if it has the layer's shape."""
    path = layer.source.path
    if not path or isinstance(layer, Shapes) or not Path(path).exists():
        return None
    try:
        stack = read_stack(path)
    except (ValueError, OSError):
        return None
    return stack if stack.data.shape == tuple(full_resolution(layer).shape) else None


def stamp(scale: Iterable[float], labels: Iterable[str], units: Iterable[object]) -> str:
    return " ".join([*(f"{size:.9g}" for size in scale), *labels, *map(str, units)])


def _stamp(layer: Layer) -> str:
    return stamp(step_sizes(layer), layer.axis_labels, layer.units)


def _from_layer(layer: Layer) -> Layout:
    colour = bool(getattr(layer, "rgb", False))
    names = [layer.axis_labels, getattr(full_resolution(layer), "dims", ())[: layer.ndim]]
    axes = next(filter(None, map(_named_axes, names)), "")
    notes: tuple[str, ...] = ()
    if not axes:
        axes = DEFAULT_AXES.get(layer.ndim) or "Q" * (layer.ndim - 5) + DEFAULT_AXES[5]
        notes = (f"The layer names no axes. They are taken as {axes}.",) * (layer.ndim > 2)
    steps, units = step_sizes(layer), [length_unit(str(unit)) for unit in layer.units]
    unit = units[max(map(axes.find, SPATIAL_AXES))]
    sizes = tuple(convert(step, own, unit) for step, own in zip(steps, units, strict=True))
    time = axes.find("T")
    interval = seconds(steps[time], str(layer.units[time])) if time >= 0 else None
    return Layout(
        axes + "S" * colour,
        sizes + (1.0,) * colour,
        unit if unit in LENGTHS else None,
        interval,
        notes,
    )


def _named_axes(names: Any) -> str:
    words = [str(name).strip().lower() for name in names]
    letters = [_AXIS_NAMES.get(w, w.upper() if w in tuple("tczyx") else "Q") for w in words]
    named = [letter for letter in letters if letter != "Q"]
    usable = len(set(named)) == len(named) and sum(a in SPATIAL_AXES for a in named) >= 2
    return "".join(letters) if usable else ""
