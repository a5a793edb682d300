"""Going through frames and objects; their statistics and tables."""
