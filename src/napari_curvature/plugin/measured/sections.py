"""In the 2D view of a volume: its image, and the surfaces' section in place of the surfaces."""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Layer

from napari_curvature.plugin.measured.drawing import Drawing


class Sections:
    def __init__(
        self,
        viewer: Viewer,
        surface: Any,
        common: dict[str, Any],
        state: Callable[[], tuple[Drawing, np.ndarray, str]],
    ) -> None:
        """`state` gives the surfaces, which are kept, and what colours them."""
        self._viewer, self._surface, self._common, self._state = viewer, surface, common, state
        self.images: list[Layer] = []
        """They would be drawn over the surfaces, and so show in 2D only."""
        self.layer: Any = None
        self._events = viewer.dims.events.ndisplay, viewer.dims.events.order
        for event in self._events:
            event.connect(self.follow_view)

    def follow_view(self, _: Any = None) -> None:
        if self._surface not in self._viewer.layers:
            return
        flat = self._viewer.dims.ndisplay == 2
        for image in self.images:
            image.visible = flat
        self._surface.visible = not flat
        if self.layer is not None:
            self.layer.visible = False
        self.redraw()

    def redraw(self) -> None:
        dims, (drawing, kept, by) = self._viewer.dims, self._state()
        if dims.ndisplay != 2:
            return
        shown = {dim - dims.ndim + self._surface.ndim for dim in dims.displayed}
        across = set(drawing.done.grid.dims) - shown
        if len(across) != 1 or not len((cut := drawing.cut_along(across.pop())).links):
            return
        if self.layer not in self._viewer.layers:
            self.layer = self._viewer.add_layer(cut.to_layer(self._common))
        cut.colour(self.layer, kept, by, (self._surface.colormap, self._surface.contrast_limits))
        self.layer.name, self.layer.visible = f"{self._surface.name} section", True

    def end(self) -> None:
        for event in self._events:
            event.disconnect(self.follow_view)
        if self.layer is not None:
            self.layer.visible = False
        for image in self.images:
            image.visible = True
