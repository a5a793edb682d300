"""Curvature and its error where the image's border cuts a boundary. Lengths are in pixels."""

import numpy as np

from napari_curvature.measuring.geometry.boundary import Boundary, piece_means

# How many times more variance there is at a cut, by dimension.
_INFLATION = {2: 1.0, 3: 10.0}
# A cut is felt over a third of the radius, within these limits.
_REACH = (2, 10)


def beside_cuts(
    boundary: Boundary, bending: np.ndarray, widths: np.ndarray
) -> tuple[np.ndarray, np.ndarray | float]:
    """At a cut no neighbour cancels the noise, so the bending there is taken from further in.
    Also returns how many times more variance that leaves."""
    if not boundary.cut().any():
        return bending, 1.0
    near = nearness_to_cuts(boundary, widths)
    inner = boundary.smooth(np.vstack([bending * (1 - near), 1 - near]), widths)
    further_in = inner[:-1] / np.maximum(inner[-1], 1e-4)
    return bending + near * (further_in - bending), 1 + _INFLATION[len(boundary.points)] * near


def variance_from_cuts(boundary: Boundary, bend: np.ndarray) -> np.ndarray | float:
    """What is taken from further in may be as wrong as the curvature varies."""
    if not boundary.cut().any():
        return 0.0
    mean, square = (piece_means(boundary, row, boundary.weights) for row in (bend, bend**2))
    near = nearness_to_cuts(boundary, np.clip(boundary.radii / 3, *_REACH))
    return near * abs(square - mean**2)[boundary.owner]


def nearness_to_cuts(boundary: Boundary, widths: np.ndarray) -> np.ndarray:
    """Nearly 1 at a cut, and fading over `widths`."""
    if not boundary.cut().any():
        return boundary.cut()
    reach = np.sqrt(2 * np.pi) * widths[boundary.owner]
    return np.clip(boundary.smooth(boundary.cut()[None], widths)[0] * reach, 0, 0.999)
