"""The distance from each point of a sheet to the nearest sheet of another label."""

import numpy as np
from scipy.spatial import KDTree

from napari_curvature.engine.progress import report, thread_count
from napari_curvature.measuring.geometry.curves import norms
from napari_curvature.measuring.geometry.samples import Samples

# A far surface has many points that are almost the nearest, which makes a search slow. So beyond
# the first number of voxels, one point stands for each cube of the second. That adds 2% at most.
_NEAR, _CUBE = 20, 4


def add_neighbours(sheets: list[tuple[int, Samples]], voxel: float) -> None:
    """Each sheet comes with its label, and gets `neighbour` and `neighbour_distance`."""
    if not sheets:
        return
    counts = [len(sheet.points) for _, sheet in sheets]
    points = np.concatenate([sheet.points for _, sheet in sheets]) / voxel
    labels = np.repeat([label for label, _ in sheets], counts)
    distances, neighbours = np.full(len(points), np.inf), np.zeros(len(points), int)
    # Any two labels differ in some bit of their rank, so many labels take few searches.
    rank = np.unique(labels, return_inverse=True)[1]
    halves = [rank >> bit & 1 == on for bit in range(int(rank.max()).bit_length()) for on in (0, 1)]
    for number, half in enumerate(halves):
        report(number / len(halves))
        own, others = np.flatnonzero(~half), np.flatnonzero(half)
        nearest = others[_nearest(points[own], points[others])]
        found = norms(points[own] - points[nearest])
        nearer = found < distances[own]
        distances[own[nearer]], neighbours[own[nearer]] = found[nearer], labels[nearest[nearer]]
    distances = np.where(neighbours > 0, distances * voxel, np.nan)
    for (_, sheet), count, stop in zip(sheets, counts, np.cumsum(counts).tolist(), strict=True):
        sheet.extras["neighbour"] = neighbours[stop - count : stop]
        sheet.extras["neighbour_distance"] = distances[stop - count : stop]


def _nearest(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    (asking, cube), (offered, _) = _thinned(points), _thinned(others)
    rough, nearest = KDTree(others[offered]).query(points[asking], workers=thread_count())
    nearest, near = offered[nearest][cube], rough[cube] < _NEAR
    tree = KDTree(others, balanced_tree=False)
    nearest[near] = tree.query(points[near], workers=thread_count())[1]
    return nearest


def _thinned(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One point of each cube, and the cube of each point."""
    cubes = ((points - points.min(axis=0)) / _CUBE).astype(int)
    keys = np.ravel_multi_index(tuple(cubes.T), tuple(cubes.max(axis=0) + 1))
    _, cube, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return np.argsort(cube, kind="stable")[np.cumsum(counts) - (counts + 1) // 2], cube
