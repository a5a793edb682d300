"""Curvature along outlines and over surfaces, and its statistics per object."""
