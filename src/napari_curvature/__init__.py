"""See and measure curvature, and clean up microscopy stacks."""
