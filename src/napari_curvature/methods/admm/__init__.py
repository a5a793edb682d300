"""The total-curvature paper's own solver."""
