"""The layers in which a user paints example cells and background, for one image."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import zarr
from napari import Viewer
from napari.layers import Labels, Layer

from napari_curvature.plugin.layers.calibration import METADATA_KEY
from napari_curvature.plugin.layers.placement import between, placement
from napari_curvature.plugin.layers.source import LayerSource

CELLS, BACKGROUND = "example cells", "background strokes"
# A larger layer is kept compressed, so that only what is painted takes memory.
_MOST_VOXELS, _CHUNK = 2**27, 512
_BRUSH = 6


class Examples:
    def __init__(self, viewer: Viewer, add: Callable[[Layer], Layer]) -> None:
        self._viewer, self._add = viewer, add
        self._layers: dict[tuple[int, str], tuple[Layer, Labels]] = {}

    def layer_of(self, source: LayerSource, kind: str) -> Labels | None:
        image, layer = self._layers.get((id(source.layer), kind), (None, None))
        return layer if image is source.layer and layer in self._viewer.layers else None

    def paint(self, source: LayerSource, kind: str) -> Labels:
        """Hand the user the brush: for cells, with a number that none has yet."""
        layer = self.layer_of(source, kind) or self._new(source, kind)
        if kind == CELLS:
            layer.selected_label = _unused(layer)
        layer.visible, self._viewer.layers.selection.active = True, layer
        layer.mode = "paint"
        return layer

    def copy_in(self, source: LayerSource, found: Layer) -> None:
        """Add the cells of a preview, where nothing is painted yet, as one step to undo."""
        layer = self.paint(source, CELLS)
        corner = np.rint(between(found, layer)[:-1, -1]).astype(int)
        cells = np.asarray(found.data)
        box = tuple(slice(at, at + n) for at, n in zip(corner, cells.shape, strict=True))
        new = (cells > 0) & (np.asarray(layer.data[box]) == 0)
        where = tuple(at + index for at, index in zip(corner, np.nonzero(new), strict=True))
        layer.data_setitem(where, cells[new] + (layer.selected_label - 1))
        layer.selected_label += int(cells.max())

    def _new(self, source: LayerSource, kind: str) -> Labels:
        shape = source.data.shape[: source.layer.ndim]
        data: Any = (
            np.zeros(shape, np.uint32)
            if math.prod(shape) <= _MOST_VOXELS
            else zarr.zeros(shape, chunks=(1,) * (len(shape) - 2) + (_CHUNK,) * 2, dtype="u4")
        )
        layer = Labels(data, name=kind, opacity=0.5, **placement(source.layer))
        # No other widget is to take it for a result.
        layer.metadata[METADATA_KEY] = {"by_product": True}
        layer.brush_size = _BRUSH
        if kind == BACKGROUND:
            layer.colormap = {None: "white", 0: "transparent"}
        self._layers[id(source.layer), kind] = source.layer, layer
        self._add(layer)
        return layer


def _unused(layer: Labels) -> int:
    """Numbers need to differ only between cells that touch, so a large layer is not searched."""
    highest = int(layer.data.max()) if isinstance(layer.data, np.ndarray) else layer.selected_label
    return highest + 1
