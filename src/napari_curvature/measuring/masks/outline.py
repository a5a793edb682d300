"""The outlines of one 2D mask."""

import math
from collections.abc import Sequence

import numpy as np

from napari_curvature.measuring.geometry.curves import trace
from napari_curvature.measuring.geometry.line_filters import distances_along
from napari_curvature.measuring.geometry.samples import Samples
from napari_curvature.measuring.masks.marching import mask_contours
from napari_curvature.measuring.masks.parts import count_parts

Contour = tuple[np.ndarray, bool]
"""(n, 2) vertices in physical units, and whether the last joins the first."""

# In pixels. A shorter outline, that of a disc of radius 2.5, shows the raster and not the object.
_SHORTEST = 16
# The curvature's error from rounding to pixels, at a scale of one pixel.
_ROUNDING = 0.35


def find_outlines(
    mask: np.ndarray, corner: Sequence[int], spacing: Sequence[float]
) -> tuple[list[Contour], int]:
    """Each outline, hole and arc between cuts; and the number of separate parts. `mask` has a
    margin of False on every side but where the image ends."""
    contours = mask_contours(mask)
    long_enough = [
        ((points + corner) * spacing, closed)
        for points, closed in contours
        if len(points) > 2 * _SHORTEST or distances_along(points.T.copy(), closed)[-1] >= _SHORTEST
    ]
    return long_enough, 1 if len(contours) == 1 else count_parts(mask)


def measure_outline(contour: Contour, spacing: Sequence[float]) -> Samples:
    grain = math.hypot(*spacing) / math.sqrt(2)
    piece = trace(*contour, grain, None)
    error = _ROUNDING / grain * (grain / piece.sigma) ** 2.5
    piece.extras["curvature_error"] = np.full(len(piece.weights), error)
    return piece
