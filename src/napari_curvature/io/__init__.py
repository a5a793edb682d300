"""TIFF and OME-Zarr, in and out."""
