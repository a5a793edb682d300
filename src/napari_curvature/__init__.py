"""See and measure curvature, and clean up microscopy stacks.

The names in `__all__` are the public interface. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from napari_curvature.operations.admm import tc_admm
from napari_curvature.operations.denoise import tc_denoise
from napari_curvature.operations.filters import Filters, apply_filters
from napari_curvature.operations.flow import wmc_flow
from napari_curvature.operations.inpaint import tc_inpaint
from napari_curvature.operations.maps import curvature
from napari_curvature.operations.noise import Noise, estimate_noise
from napari_curvature.operations.segment import tc_segment
from napari_curvature.operations.smooth import area_smooth
from napari_curvature.operations.training import learn_filters

if TYPE_CHECKING:
    from napari_curvature.io.opening import Stack, open_stack
    from napari_curvature.io.saving import save_stack
    from napari_curvature.measuring.contour import contour_curvature
    from napari_curvature.measuring.objects import measure_curvature
    from napari_curvature.plugin.results import apply_to_layer

__all__ = [
    "Filters",
    "Noise",
    "Stack",
    "apply_filters",
    "apply_to_layer",
    "area_smooth",
    "contour_curvature",
    "curvature",
    "estimate_noise",
    "learn_filters",
    "measure_curvature",
    "open_stack",
    "save_stack",
    "tc_admm",
    "tc_denoise",
    "tc_inpaint",
    "tc_segment",
    "wmc_flow",
]

# These bring in zarr, pandas or napari, which take seconds to import.
_ON_FIRST_USE = {
    "Stack": "io.opening",
    "apply_to_layer": "plugin.results",
    "contour_curvature": "measuring.contour",
    "measure_curvature": "measuring.objects",
    "open_stack": "io.opening",
    "save_stack": "io.saving",
}


def __getattr__(name: str) -> Any:
    if name not in _ON_FIRST_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_ON_FIRST_USE[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
