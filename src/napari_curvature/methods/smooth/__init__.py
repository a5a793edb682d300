"""Area smoothing and deconvolution."""
