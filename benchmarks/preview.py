"""From a move of the slider until the preview layer holds a first picture of the new plane."""

import tempfile
import time
from pathlib import Path

import napari
import numpy as np
from qtpy.QtWidgets import QApplication

from benchmarks.common import table
from benchmarks.scale import write_stack

WIDGETS = ["Curvature map", "WMC flow", "TC denoise"]
STACKS = {
    "Time-lapse of 2048² frames": ("TYX", (60, 2048, 2048)),
    "Volume, voxels 3:1:1": ("ZYX", (100, 1000, 1000)),
}


def update(viewer, widget, step):
    while widget.preview.runner.busy:
        QApplication.processEvents()
        time.sleep(0.001)
    before = getattr(widget.preview.layer, "data", None)
    viewer.dims.set_current_step(0, step)
    # Drawing is napari's time, and without a graphics card it would dwarf the rest.
    start = time.perf_counter()
    while getattr(widget.preview.layer, "data", None) is before:
        QApplication.processEvents()
        time.sleep(0.001)
    return 1000 * (time.perf_counter() - start)


def rows(viewer, path):
    for name, (axes, shape) in STACKS.items():
        write_stack(path, axes, shape)
        layer = viewer.open(path, plugin="napari-curvature")[0]
        times = []
        for title in WIDGETS:
            dock, widget = viewer.window.add_plugin_dock_widget("napari-curvature", title)
            viewer.canvas.size, viewer.scene.camera.zoom = (512, 512), 1 / layer.scale[-1]
            if title == "Curvature map":
                # A map of outlines finds the cells of the whole frame first.
                widget.edges.value = ""
            widget.preview_on.value = True
            times.append(np.median([update(viewer, widget, step) for step in range(40, 46)][1:]))
            assert min(widget.preview.layer.data.shape[1:]) >= 512
            widget.preview_on.value = False
            viewer.window.remove_dock_widget(dock)
        yield name, *times
        viewer.layers.clear()
        path.unlink()


def main(data):
    viewer = napari.Viewer(show=False)
    with tempfile.TemporaryDirectory() as folder:
        table(
            "Preview of a 512² view (ms)",
            ["Stack", *WIDGETS],
            rows(viewer, Path(folder) / "stack.ome.tif"),
            0,
        )
    viewer.close()
