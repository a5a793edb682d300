"""Cutting lines where the ridge is significantly lower than nearby. The test is ours."""

import numpy as np
from scipy import ndimage

from napari_curvature.measuring.filaments.crests import tangents_of
from napari_curvature.measuring.filaments.rays import RAY
from napari_curvature.measuring.filaments.ridges import SIGNIFICANT, Ridges
from napari_curvature.measuring.filaments.tracing import SHORTEST, nearby_height

# In a gap, the ridge has under this share of its height nearby.
_DARK = 0.25


def split_at_gaps(ridges: Ridges, lines: list[np.ndarray]) -> list[np.ndarray]:
    """Each piece ends at half its height. At a crossing, the darkest flank still shows the line."""
    pieces = []
    for line in lines:
        contrast = ridges.contrast(line, tangents_of(line))
        heights, nearby = contrast.max(axis=0), nearby_height(contrast.min(axis=0))
        dark = heights < _DARK * nearby
        deficit = dark * (nearby - heights) / (ridges.noise(line) + 1e-9)
        visible = np.ones(len(line), bool)
        for (run,) in ndimage.find_objects(ndimage.label(contrast.mean(axis=0) < nearby / 2)[0]):
            visible[run] = deficit[run].sum() <= SIGNIFICANT * np.sqrt(RAY * dark[run].sum())
        pieces += [line[run] for (run,) in ndimage.find_objects(ndimage.label(visible)[0])]
    return [piece for piece in pieces if len(piece) >= SHORTEST]
