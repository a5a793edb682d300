"""Curvature of a path or polygon given by its vertices."""
