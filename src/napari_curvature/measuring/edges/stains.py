"""Telling from the image across their outlines how objects are stained."""

import numpy as np

from napari_curvature.measuring.edges.profiles import Window
from napari_curvature.measuring.geometry.boundary import Boundary, piece_means

STAINS = {
    "body": "bright, filled objects",
    "membrane": "objects with a bright rim",
    "dark": "dark objects on a bright ground",
}
_REACH = 8


def votes(boundary: Boundary, image: Window, pixel: float) -> np.ndarray:
    """For each of `STAINS`, the length or area of the pieces whose mean profile looks like it."""
    normals = boundary.normals()
    steps = np.clip(boundary.radii / 30, 0.7, 2)[boundary.owner] * pixel
    profiles, known = image.profiles(boundary.points * pixel, normals, steps, _REACH)
    weights = boundary.weights * (known >= _REACH // 2)
    means = np.array([piece_means(boundary, row, weights) for row in profiles])
    crest, order = means.argmax(axis=0), np.arange(len(means))[:, None]
    inside = np.where(order <= crest, means, np.inf).min(axis=0)
    outside = np.where(order >= crest, means, np.inf).min(axis=0)
    ridge = means.max(axis=0) - np.maximum(inside, outside)
    rim = ridge > abs(inside - outside)
    falls = means[:_REACH].mean(axis=0) > means[-_REACH:].mean(axis=0)
    sizes = np.bincount(boundary.owner, weights) * (np.ptp(means, axis=0) > 1e-6)
    return np.array([~rim & falls, rim, ~rim & ~falls]) @ sizes
