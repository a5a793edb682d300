"""ImageJ ROIs as Shapes, and meshes as Surfaces."""

import zipfile
from pathlib import Path
from typing import Any

import napari
import numpy as np
from napari.layers import Image

from napari_curvature.io.drawn.meshes import read_mesh
from napari_curvature.io.drawn.rois import read_rois
from napari_curvature.plugin.layers.calibration import calibration_of
from napari_curvature.plugin.layers.placement import placement
from napari_curvature.plugin.samples.still import LayerData


def holds_rois(path: Path) -> bool:
    if path.suffix.lower() != ".zip" or not zipfile.is_zipfile(path):
        return path.suffix.lower() == ".roi"
    with zipfile.ZipFile(path) as archive:
        return any(name.lower().endswith(".roi") for name in archive.namelist())


def read_roi_layers(path: str | list[str]) -> list[LayerData]:
    """ROIs count in pixels, so they are laid on the topmost image, if one is open."""
    file, viewer = Path(path if isinstance(path, str) else path[0]), napari.current_viewer()
    rois = read_rois(file)
    images = [layer for layer in (viewer.layers if viewer else ()) if isinstance(layer, Image)]
    outer = [a for a in "TQZ" if any(a in roi.position for roi in rois)]
    common: dict[str, Any] = {"name": file.stem, "axis_labels": (*outer, "Y", "X")}
    if images and (axes := calibration_of(images[-1]).axes[: images[-1].ndim]).endswith("YX"):
        outer, common = list(axes[:-2]), common | placement(images[-1])
    placed = []
    for roi in rois:
        # A plain stack's slice number counts along its one further axis.
        plain = roi.position.get("Q", 0) * (len(outer) == 1)
        index = np.tile([roi.position.get(a, plain) for a in outer], (len(roi.points), 1))
        placed.append((np.hstack([index, roi.points]), roi))
    shapes = [(points, roi) for points, roi in placed if roi.shape_type != "points"]
    spots = [points for points, roi in placed if roi.shape_type == "points"]
    look = {"face_color": "transparent", "edge_color": "yellow"}
    about = {
        "shape_type": [r.shape_type for _, r in shapes],
        "features": {"name": [r.name for _, r in shapes]},
    }
    layers: list[LayerData] = (
        [([points for points, _ in shapes], common | look | about, "shapes")] if shapes else []
    )
    return layers + ([(np.vstack(spots), common, "points")] if spots else [])


def read_mesh_layers(path: str | list[str]) -> list[LayerData]:
    file = Path(path if isinstance(path, str) else path[0])
    vertices, faces, values = read_mesh(file)
    shown = np.nan_to_num(values.get("curvature", np.ones(len(vertices))))
    about = {"name": file.stem, "axis_labels": tuple("ZYX"), "shading": "smooth"}
    return [((vertices, faces, shown), about, "surface")]
