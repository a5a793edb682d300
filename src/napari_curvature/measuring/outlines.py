"""The outlines of one 2D object."""

from collections.abc import Sequence

import numpy as np
from skimage.measure import find_contours

from napari_curvature.measuring.curves import arc_lengths, trace
from napari_curvature.measuring.samples import Samples

# In pixels. A shorter outline, that of a disc of radius 2.5, shows the raster and not the object.
_SHORTEST = 16


def measure_outlines(
    mask: np.ndarray, spacing: Sequence[float], sigma: float | None
) -> list[Samples]:
    """One piece for each outline, hole and arc between cuts. `mask` has a margin of False on
    every side but where the image ends."""
    if min(mask.shape) < 2:
        return []
    grain, pieces = float(np.sqrt(np.mean(np.square(spacing)))), []
    for contour in find_contours(mask, 0.5, fully_connected="high", positive_orientation="high"):
        closed = bool((contour[0] == contour[-1]).all())
        if arc_lengths(contour, False)[-1] >= _SHORTEST:
            pieces.append(trace(contour[: len(contour) - closed] * spacing, closed, grain, sigma))
    return pieces
