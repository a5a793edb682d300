"""From a noisy image to each nucleus's curvature. With no display, save it in demo-output/."""

import os
import sys
from pathlib import Path

import napari
import npe2

import napari_curvature as nc

has_display = sys.platform != "linux" or "DISPLAY" in os.environ or "WAYLAND_DISPLAY" in os.environ
viewer = napari.Viewer() if has_display else napari.components.ViewerModel()
npe2.PluginManager.instance().discover()  # A window does this by itself.
(layer,) = viewer.open_sample("napari-curvature", "nuclei")
print("Working. The first run also compiles, which takes about a minute.")

if has_display:
    _, widget = viewer.window.add_plugin_dock_widget("napari-curvature", "Measure curvature")
    widget.run_button.native.click()
    napari.run()
else:
    folder = Path("demo-output")
    folder.mkdir(exist_ok=True)
    raw = nc.layer_to_stack(layer)
    clean = nc.tc_denoise(raw)
    cells = nc.measure_cells(raw)
    nc.save_stack(folder / "clean.ome.tif", clean, overwrite=True)
    nc.save_stack(folder / "cells.ome.tif", cells.labels, overwrite=True)
    nc.save_table(folder / "curvature.csv", cells.table, overwrite=True)
    cells.plot().savefig(folder / "curvature.png")
    print(f"No display: the clean image, the cells, their table and a figure are in {folder}/")
