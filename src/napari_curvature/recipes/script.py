"""A layer's history as a Python script. All text goes in through `ascii`, so it stays text."""

import base64
import io
import math
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from napari_curvature.methods.denoise.noise import Noise
from napari_curvature.methods.filters.function import Filters
from napari_curvature.recipes.catalogue import OPERATIONS

_UNPACK = """
def unpack(text):
    return np.load(io.BytesIO(base64.b64decode(text)))["arr_0"]
"""


def script_for(history: Mapping[str, Any]) -> str:
    """`history` has the `source` (arguments of `open_stack`, or a `layer` name) and `steps`."""
    source = dict(history["source"])
    arrays: list[np.ndarray] = []
    order = source.pop("order", None)
    if "layer" in source:
        lines = ["# Run this in napari's console, with the layer open."]
        lines.append(f"result = nc.layer_to_stack(viewer.layers[{source['layer']!a}])")
    else:
        lines = [_call("result = nc.open_stack", ascii(source.pop("path")), source, [])]
    if order:
        lines.append("colours_last = result.axes.replace('S', '') + 'S'")
        moved = f"result.data.transpose({_literal(order, arrays)})"
        lines.append(f"result = nc.Stack({moved}, colours_last, result.spacing, result.unit)")
    for step in history["steps"]:
        streamed = step.get("saved_as")
        image = (
            "result" if streamed or OPERATIONS[step["operation"]].own_suffix else "result.compute()"
        )
        lines.append(_call(f"result = nc.{step['operation']}", image, step["parameters"], arrays))
        if streamed:
            name = ascii(Path(streamed).name)
            lines += [f"nc.save_stack({name}, result)", f"result = nc.open_stack({name})"]
    return _assemble(arrays, lines)


def script_for_paths(paths: list[tuple[np.ndarray, bool]], sigma: float | None) -> str:
    arrays: list[np.ndarray] = []
    calls = [
        _call(
            "nc.contour_curvature",
            _literal(points, arrays),
            {"closed": closed, "sigma": sigma},
            arrays,
        )
        for points, closed in paths
    ]
    return _assemble(
        arrays, ["result = [", *(textwrap.indent(f"{c},", "    ") for c in calls), "]"]
    )


def _assemble(arrays: list[np.ndarray], lines: list[str]) -> str:
    head = ["import numpy as np", "import napari_curvature as nc", ""]
    if arrays:
        head = ["import base64", "import io", "", *head, _UNPACK]
        head += [f"\narray_{n} = unpack(\n{_packed(array)}\n)" for n, array in enumerate(arrays)]
    return "\n".join([*head, *lines, ""])


def _call(name: str, first: str, keywords: Mapping[str, Any], arrays: list[np.ndarray]) -> str:
    arguments = [first, *(f"{key}={_literal(value, arrays)}" for key, value in keywords.items())]
    line = f"{name}({', '.join(arguments)})"
    return (
        line if len(line) <= 88 else "\n".join([f"{name}(", *(f"    {a}," for a in arguments), ")"])
    )


def _literal(value: Any, arrays: list[np.ndarray]) -> str:
    if isinstance(value, Noise | Filters):
        fields = {name: entry for name, entry in vars(value).items() if name != "losses"}
        listed = ", ".join(f"{name}={_literal(entry, arrays)}" for name, entry in fields.items())
        return f"nc.{type(value).__name__}({listed})"
    if isinstance(value, list | tuple):
        return f"[{', '.join(_literal(entry, arrays) for entry in value)}]"
    if isinstance(value, np.generic):
        return _literal(value.item(), arrays)
    if hasattr(value, "shape"):
        arrays.append(np.asarray(value))
        return f"array_{len(arrays) - 1}"
    if isinstance(value, float) and not math.isfinite(value):
        return f"float('{value}')"
    return ascii(value if isinstance(value, int | float | None) else str(value))


def _packed(array: np.ndarray) -> str:
    buffer = io.BytesIO()
    np.savez_compressed(buffer, array)
    text = base64.b64encode(buffer.getvalue()).decode()
    return "\n".join(f'    "{text[i : i + 92]}"' for i in range(0, len(text), 92))
