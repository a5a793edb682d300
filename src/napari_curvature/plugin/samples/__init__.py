"""Sample data, made here so that it needs no download."""
