"""Go through the manual's walk-throughs in a real window, and save their screenshots."""

import sys
import time
from pathlib import Path

import napari
from qtpy.QtWidgets import QApplication

folder = Path(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parents[1] / "docs/images")
viewer = napari.Viewer()
viewer.window.resize(1280, 720)


def settle(widget):
    start = time.monotonic()
    runners = (widget.runner, getattr(widget, "preview", widget).runner)
    while time.monotonic() < start + 0.3 or any(runner.busy for runner in runners):
        QApplication.processEvents()
        time.sleep(0.01)


def open_widget(name):
    viewer.window.remove_dock_widget("all")
    widget = viewer.window.add_plugin_dock_widget("napari-curvature", name)[1]
    settle(widget)
    return widget


def run(widget):
    count = len(viewer.layers)
    widget.run_button.native.click()
    settle(widget)
    if len(viewer.layers) == count:
        raise RuntimeError(widget.message.plain)


def shoot(widget, name):
    viewer.fit_to_view()
    settle(widget)
    viewer.screenshot(folder / f"{name}.png", canvas_only=False, flash=False)


def preview_and_run(widget, name):
    widget.preview_on.value, widget.view.value = True, "Before | after"
    shoot(widget, name)
    widget.preview_on.value = False
    run(widget)


viewer.open_sample("napari-curvature", "scratches")
preview_and_run(open_widget("TC inpaint"), "repair")

viewer.layers.clear()
(cells,) = viewer.open_sample("napari-curvature", "cells")
preview_and_run(open_widget("TC denoise"), "denoise")

segment = open_widget("TC segment")
segment.layer.value, segment.separate.value = cells, True
run(segment)
for layer in viewer.layers:
    layer.visible = False
measure = open_widget("Measure curvature")
run(measure)
viewer.dims.set_current_step(0, 3)
shoot(measure, "measure")
viewer.close()
