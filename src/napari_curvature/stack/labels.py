"""Telling labels from an image where nothing says which the pixels are."""

import numpy as np

from napari_curvature.engine.grid import resolve_grid
from napari_curvature.engine.sampling import sample_windows
from napari_curvature.stack.stack import Stack


def looks_like_labels(stack: Stack) -> bool:
    """Labels are whole numbers in flat patches. In an image, noise makes neighbours differ."""
    if stack.is_labels or stack.dtype.kind == "f":
        return stack.is_labels
    windows = sample_windows(stack.data, resolve_grid(stack.shape, stack.axes, per_plane=True), {})
    left, right = (
        np.concatenate([window[:, part] for window in windows], axis=None)
        for part in (slice(-1), slice(1, None))
    )
    inside = (left != 0) & (right != 0)
    # Objects of single pixels have no neighbours to compare.
    return not inside.any() or bool((left == right)[inside].mean() > 0.8)
