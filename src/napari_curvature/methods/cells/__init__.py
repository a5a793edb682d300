"""Finding each cell in a raw image."""
