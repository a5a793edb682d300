"""Denoising, and the noise estimate that scales it."""
