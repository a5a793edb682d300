"""See and measure curvature, and clean up microscopy stacks.

The names in `__all__` are the public interface. Every submodule is private.
"""

from napari_curvature.operations.flow import wmc_flow
from napari_curvature.operations.maps import curvature

__all__ = ["curvature", "wmc_flow"]
