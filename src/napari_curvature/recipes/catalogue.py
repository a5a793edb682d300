"""The operations that turn an image into an image, by the names that are recorded."""

import inspect
from collections.abc import Callable
from typing import Any

from napari_curvature.engine.arrays import Array
from napari_curvature.engine.lineage import Step
from napari_curvature.methods.admm.function import tc_admm
from napari_curvature.methods.denoise.function import tc_denoise
from napari_curvature.methods.filters.function import apply_filters
from napari_curvature.methods.flow.function import wmc_flow
from napari_curvature.methods.inpaint.function import tc_inpaint
from napari_curvature.methods.maps.function import curvature
from napari_curvature.methods.segment.function import tc_segment
from napari_curvature.methods.smooth.function import area_smooth

_FUNCTIONS: list[Callable[..., Array]] = [curvature, wmc_flow, tc_denoise, tc_inpaint, tc_segment]
_FUNCTIONS += [tc_admm, area_smooth, apply_filters]
OPERATIONS = {function.__name__: function for function in _FUNCTIONS}


def complete(
    function: Callable[..., Any], parameters: dict[str, Any], axes: str, spacing: tuple[float, ...]
) -> Step:
    """A step with every parameter: those given, the image's layout, and the defaults."""
    signature = inspect.signature(function)
    layout = {"axes": axes, "spacing": spacing}
    taken = {name: value for name, value in layout.items() if name in signature.parameters}
    bound = signature.bind(None, **taken | parameters)
    bound.apply_defaults()
    return Step(operation=function.__name__, parameters=dict(list(bound.arguments.items())[1:]))


def axes_after(operation: str, axes: str) -> str:
    return axes.replace("S", "") if operation == "tc_segment" else axes
