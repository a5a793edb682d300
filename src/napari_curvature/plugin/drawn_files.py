"""ImageJ ROIs as Shapes, and meshes as Surfaces."""

import itertools
import math
from pathlib import Path
from typing import Any

import napari
import numpy as np
from napari.layers import Image
from napari.utils.notifications import show_warning

from napari_curvature.io.drawn.meshes import read_mesh
from napari_curvature.io.drawn.rois import Roi, planes_of, read_rois
from napari_curvature.io.opening import read_stack
from napari_curvature.plugin.layers.calibration import METADATA_KEY, calibration_of
from napari_curvature.plugin.layers.masks import COMPOSITE
from napari_curvature.plugin.layers.placement import placement, to_world
from napari_curvature.plugin.samples.still import LayerData

# Of ROIs that belong to every plane. napari takes about a millisecond for each shape.
_MOST_COPIES = 5000


def read_roi_layers(path: str | list[str]) -> list[LayerData]:
    """ROIs count in pixels, so they are laid on the topmost image, if one is open."""
    file, viewer = Path(path if isinstance(path, str) else path[0]), napari.current_viewer()
    rois = read_rois(file)
    images = [layer for layer in (viewer.layers if viewer else ()) if isinstance(layer, Image)]
    common: dict[str, Any] = {"name": file.stem}
    if images and (axes := calibration_of(images[-1]).axes[: images[-1].ndim]).endswith("YX"):
        lengths = dict(zip(axes[:-2], images[-1].level_shapes[0].tolist(), strict=False))
        channels = _channels_beside(images[-1])
        places = [planes_of(roi, lengths, channels) for roi in rois]
        outer, place = axes[:-2], placement(images[-1])
        if not any(places) and len(rois) * math.prod(lengths.values()) > _MOST_COPIES:
            # napari shows a flat layer on every plane, though it cannot then snap to each.
            outer, place = "", {name: place[name][-2:] for name in ("units", "axis_labels")}
            place["affine"] = to_world(images[-1])[-3:, -3:]
        common |= place
        if lost := sum(any(at >= lengths[a] for a, at in one.items()) for one in places):
            show_warning(f"{lost} ROIs of {file.name} are on planes that the top image lacks.")
    else:
        places = [dict(roi.position) for roi in rois]
        outer = "".join(a for a in "TQZ" if any(a in one for one in places))
        lengths = {a: max(one.get(a, 0) for one in places) + 1 for a in outer}
        common["axis_labels"] = (*outer, "Y", "X")
    placed: list[tuple[np.ndarray, Roi]] = [
        (np.hstack([np.tile(index, (len(roi.points), 1)), roi.points]), roi)
        for roi, one in zip(rois, places, strict=True)
        for index in itertools.product(
            *([one[a]] if a in one else range(lengths[a]) for a in outer)
        )
    ]
    shapes = [(points, roi) for points, roi in placed if roi.shape_type != "points"]
    spots = [points for points, roi in placed if roi.shape_type == "points"]
    look = {"face_color": "transparent", "edge_color": "yellow"}
    about: dict[str, Any] = {
        "shape_type": [r.shape_type for _, r in shapes],
        "features": {"name": [r.name for _, r in shapes]},
    }
    if any(composites := [r.composite for _, r in shapes]):
        about["features"][COMPOSITE] = composites
        about["feature_defaults"] = {"name": "", COMPOSITE: 0}
    layers: list[LayerData] = (
        [([points for points, _ in shapes], common | look | about, "shapes")] if shapes else []
    )
    return layers + ([(np.vstack(spots), common, "points")] if spots else [])


def _channels_beside(layer: Image) -> int:
    """How many channels the file has of which `layer` shows one."""
    source = layer.metadata.get(METADATA_KEY, {}).get("source") or {}
    if "channel" not in source or not Path(source["path"]).exists():
        return 1
    return read_stack(source["path"], source.get("series")).channel_count


def read_mesh_layers(path: str | list[str]) -> list[LayerData]:
    file = Path(path if isinstance(path, str) else path[0])
    vertices, faces, values = read_mesh(file)
    shown = np.nan_to_num(values.get("curvature", np.ones(len(vertices))))
    about = {"name": file.stem, "axis_labels": tuple("ZYX"), "shading": "smooth"}
    return [((vertices, faces, shown), about, "surface")]
