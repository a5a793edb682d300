"""Centre lines of filaments, and paths snapped to an image."""
