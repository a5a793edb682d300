"""Two-phase segmentation."""
