"""Curvature on triangle meshes from any source."""
