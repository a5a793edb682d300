"""TIFF, in and out."""
