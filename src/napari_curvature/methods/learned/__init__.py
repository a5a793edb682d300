"""Finding cells that look like a few examples."""
