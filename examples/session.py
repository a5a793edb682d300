"""A scripted napari session: denoise, segment, measure and save."""

import napari

import napari_curvature as nc

viewer = napari.Viewer()
(cells,) = viewer.open_sample("napari-curvature", "cells")

denoised = viewer.add_layer(nc.apply_to_layer(cells, nc.tc_denoise))
objects = viewer.add_layer(nc.apply_to_layer(cells, nc.tc_segment, separate_objects=True))

table = nc.measure_curvature(nc.layer_to_stack(objects))
print(table[["frame", "label", "curvature_mean", "area", "integrated_gaussian"]])

nc.save_stack("denoised.ome.tif", nc.layer_to_stack(denoised))

if __name__ == "__main__":
    napari.run()
