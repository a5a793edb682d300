"""Each object's numbers from its points, for many objects in one pass."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from napari_curvature.measuring.geometry.samples import Measured, Samples
from napari_curvature.measuring.objects.correlation import correlate

# Below this share of an object's typical curvature, a side counts as flat and not as concave.
_FLAT = 0.1
INTENSITY_SUFFIXES = ("mean", "correlation", "correlation_low", "correlation_high")


def statistics(objects: Sequence[Measured]) -> dict[str, np.ndarray]:
    """Columns for objects that all have pieces. `size` is the length or area of the boundary,
    and `content` the area or volume inside it."""
    pieces = [piece for one in objects for piece in one.pieces]
    counts = [sum(len(piece.weights) for piece in one.pieces) for one in objects]
    starts, owner = np.cumsum([0, *counts[:-1]]), np.repeat(np.arange(len(objects)), counts)
    weights = np.concatenate([piece.weights for piece in pieces])
    bend = np.concatenate([piece.values["curvature"] for piece in pieces])
    points = np.concatenate([piece.points.T for piece in pieces], axis=1)
    size = np.add.reduceat(weights, starts)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(weights * values, starts) / size

    def extra(name: str) -> np.ndarray:
        return np.concatenate([piece.extras[name] for piece in pieces])

    middle, typical = mean(bend), mean(abs(bend))
    columns = {
        "curvature_mean": middle,
        "curvature_std": np.sqrt(mean((bend - middle[owner]) ** 2)),
        "curvature_min": np.minimum.reduceat(bend, starts),
        "curvature_max": np.maximum.reduceat(bend, starts),
        "concave_fraction": mean(bend < -_FLAT * typical[owner]),
        "bending_energy": mean(bend**2) * size,
        "size": size,
        "integrated_gaussian": np.array([sum(p.total_gaussian for p in o.pieces) for o in objects]),
        "sigma": np.array([_main_piece(one).sigma for one in objects]),
        "curvature_abs_mean": typical,
    }
    error, cells = np.zeros(len(bend)), _cells(pieces)
    if "curvature_error" in pieces[0].extras:
        error = extra("curvature_error")
        columns["curvature_error"] = np.sqrt(mean(error**2))
        columns["contact_fraction"] = mean(extra("neighbour") > 0)
    if "on_edge" in pieces[0].extras:
        columns["edge_fraction"] = mean(extra("on_edge"))
    columns |= _contents(points, cells, owner, starts)
    # A neck between two lobes of a surface is concave in one direction only.
    least = np.concatenate([p.values.get("smallest", p.values["curvature"]) for p in pieces])
    margin = _FLAT * typical[owner]
    dents, concave = _regions(least < -margin, least < -margin - 2 * error, cells, owner)
    lobes, _ = _regions(~concave, least > margin + 2 * error, cells, owner)
    columns |= {"dents": dents, "lobes": np.maximum(lobes, 1)}
    for name in pieces[0].intensities:
        light = np.concatenate([piece.intensities[name] for piece in pieces])
        parts = map(slice, starts, starts + counts)
        rows = np.array([correlate(points.T[p], weights[p], bend[p], light[p]) for p in parts])
        columns |= {f"{name}_{s}": row for s, row in zip(INTENSITY_SUFFIXES, rows.T, strict=True)}
    return columns


def _main_piece(one: Measured) -> Samples:
    if len(one.pieces) == 1:
        return one.pieces[0]
    return max(one.pieces, key=lambda piece: piece.weights.sum())


def _cells(pieces: Sequence[Samples]) -> np.ndarray:
    """The corners of each side, (2, m), or of each triangle, (3, m), among all the points."""
    starts = np.cumsum([0, *(len(piece.weights) for piece in pieces)])
    if pieces[0].points.shape[1] == 3:
        return np.concatenate([p.faces + start for p, start in zip(pieces, starts, strict=False)]).T
    following, closed = np.arange(1, starts[-1] + 1), [piece.closed for piece in pieces]
    following[starts[1:] - 1] = np.where(closed, starts[:-1], starts[1:] - 1)
    return np.array([np.arange(starts[-1]), following])


def _contents(
    points: np.ndarray, cells: np.ndarray, owner: np.ndarray, starts: np.ndarray
) -> dict[str, np.ndarray]:
    """The content and centroid of closed boundaries: sums of cones from each one's first point."""
    apex = points[:, starts]
    offsets = points - apex.take(owner, axis=1)
    a, b, *rest = (offsets.take(corner, axis=1) for corner in cells)
    cones = (
        (np.cross(a, b, axis=0) * rest[0]).sum(axis=0) / 6
        if rest
        else (a[0] * b[1] - a[1] * b[0]) / 2
    )
    whose, middles = owner[cells[0]], sum(rest, a + b) / (len(cells) + 1)
    content = np.bincount(whose, cones, len(starts))
    moments = np.array([np.bincount(whose, cones * row, len(starts)) for row in middles])
    centres = apex + moments / np.where(content == 0, np.nan, content)
    return {"content": abs(content)} | {f"centre_{k}": row for k, row in enumerate(centres)}


def _regions(
    within: np.ndarray, certain: np.ndarray, cells: np.ndarray, owner: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How many connected regions of `within` hold a `certain` point, by object; and where."""
    if not certain.any():
        return np.zeros(owner[-1] + 1, int), certain
    first, second = cells if len(cells) == 2 else (cells.ravel(), np.roll(cells, 1, 0).ravel())
    joined = within[first] & within[second]
    links = np.ones(joined.sum(), bool), (first[joined], second[joined])
    count, region = connected_components(coo_array(links, shape=(len(owner),) * 2), directed=False)
    whose = np.full(count, -1)
    whose[region[certain & within]] = owner[certain & within]
    return np.bincount(whose[whose >= 0], minlength=owner[-1] + 1), whose[region] >= 0
