"""A ring on the canvas that marks one spot, such as the one under the mouse in a plot."""

from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Layer, Points

from napari_curvature.plugin.layers.placement import to_viewer

MARKER_NAME = "Curvature marker"


def mark(viewer: Viewer, place: dict[str, Any], spot: np.ndarray | None) -> None:
    """`spot` is in the voxels of a layer at `place`. None hides the ring."""
    layer = viewer.layers[MARKER_NAME] if MARKER_NAME in viewer.layers else None  # noqa: SIM401
    if layer is not None and spot is not None and layer.metadata.get("place") is not place:
        viewer.layers.remove(layer)
        layer = None
    if spot is None:
        if layer is not None and layer.visible:
            layer.visible = False
        return
    if layer is None:
        style = {"face_color": "transparent", "border_color": "yellow", "border_width": 0.2}
        layer = Points(spot[None], name=MARKER_NAME, metadata={"place": place}, **style, **place)
        # The user may be painting.
        selected = list(viewer.layers.selection)
        viewer.add_layer(layer)
        viewer.layers.selection = selected
    layer.data, layer.visible = spot[None], True
    layer.selected_data = set()
    layer.size = 16 / viewer.scene.camera.zoom / np.linalg.norm(to_viewer(layer, viewer)[:-1, -2])


def go_to(viewer: Viewer, layer: Layer, spot: np.ndarray, centre: bool) -> None:
    """Move the sliders to a voxel of `layer`, and the camera too if asked."""
    world = (to_viewer(layer, viewer) @ [*spot, 1])[:-1]
    where = dict(zip(range(viewer.dims.ndim - len(world), viewer.dims.ndim), world, strict=True))
    for axis in where.keys() - set(viewer.dims.displayed):
        viewer.dims.set_point(axis, where[axis])
    if centre:
        viewer.scene.camera.center = tuple(where.get(axis, 0) for axis in viewer.dims.displayed)
