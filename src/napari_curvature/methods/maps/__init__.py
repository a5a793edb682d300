"""Curvature at every voxel."""
