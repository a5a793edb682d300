"""Axes, input checks, blocks and halos, progress and cancel: shared by every operation."""
