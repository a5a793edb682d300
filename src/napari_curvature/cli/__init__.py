"""The `napari-curvature` command. It needs no display and no Qt."""
