"""See and measure curvature, and clean up microscopy stacks.

The names in `__all__` are the public interface. Every submodule is private.
"""

from napari_curvature.operations.admm import tc_admm
from napari_curvature.operations.denoise import tc_denoise
from napari_curvature.operations.flow import wmc_flow
from napari_curvature.operations.inpaint import tc_inpaint
from napari_curvature.operations.maps import curvature
from napari_curvature.operations.noise import Noise, estimate_noise
from napari_curvature.operations.segment import tc_segment

__all__ = [
    "Noise",
    "curvature",
    "estimate_noise",
    "tc_admm",
    "tc_denoise",
    "tc_inpaint",
    "tc_segment",
    "wmc_flow",
]
