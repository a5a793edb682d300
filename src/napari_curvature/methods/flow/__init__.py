"""Weighted-mean-curvature flow."""
