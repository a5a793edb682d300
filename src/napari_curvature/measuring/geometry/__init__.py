"""Curves and meshes: smoothing, turning and areas. Nothing here knows an image."""
