"""Denoise, smooth and map a sample stack. With no display, save the results in demo-output/."""

import os
import sys
from pathlib import Path

import napari
import npe2
from matplotlib.figure import Figure

import napari_curvature as nc

has_display = sys.platform != "linux" or "DISPLAY" in os.environ or "WAYLAND_DISPLAY" in os.environ
viewer = napari.Viewer() if has_display else napari.components.ViewerModel()
npe2.PluginManager.instance().discover()  # A window does this by itself.
(cells,) = viewer.open_sample("napari-curvature", "cells")

print("Working. The first run also compiles, which takes about half a minute.")
denoised = nc.apply_to_layer(cells, nc.tc_denoise)
flowed = nc.apply_to_layer(cells, nc.wmc_flow, iterations=10)
curved = nc.apply_to_layer(denoised, nc.curvature, kind="level_set", sigma=0.75, min_gradient=10)
layers = {"Input": cells, "TC denoise": denoised, "WMC flow": flowed, "Curvature": curved}

if has_display:
    for layer in (denoised, flowed, curved):
        viewer.add_layer(layer)
    viewer.canvas.grid.enabled = True
    viewer.window.add_plugin_dock_widget("napari-curvature", "TC denoise")
    viewer.fit_to_view()
    napari.run()
else:
    folder = Path("demo-output")
    folder.mkdir(exist_ok=True)
    figure = Figure(figsize=(12, 3.1), layout="constrained")
    for axes, (title, layer) in zip(figure.subplots(1, 4), layers.items(), strict=True):
        path = folder / f"{title.lower().replace(' ', '-')}.ome.tif"
        steps = layer.metadata.get("napari_curvature", {}).get("steps")
        nc.save_stack(
            path, layer.data, spacing=cells.scale[1:], unit="um", steps=steps, overwrite=True
        )
        low, high = layer.contrast_limits
        picture = axes.imshow(
            layer.data[3, 10], "RdBu_r" if layer is curved else "gray", vmin=low, vmax=high
        )
        axes.set_title(title)
        axes.axis("off")
    figure.colorbar(picture, label="1/µm", shrink=0.8)
    figure.savefig(folder / "before-and-after.png", dpi=90)
    print(f"No display: the results and before-and-after.png are in {folder}/")
