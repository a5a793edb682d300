"""Completing the outline of a cell that is partly out of the picture, from when it was whole.

The part that is made up only keeps the markers in their places. Nothing is measured on it.
"""

import numpy as np
from scipy.spatial import KDTree

from napari_curvature.measuring.kymographs.edges import Edge, plane


def completed(arcs: list[Edge], last: Edge) -> Edge:
    """`arcs`, joined by what lies between them on the closed outline `last`."""
    seen = np.concatenate([arc.points for arc in arcs])
    outward = np.concatenate([-1j * arc.tangents for arc in arcs])
    # An outline that faces the other way is not the same one, however near it is.
    lean = 0.5 * last.points.std()
    tree = KDTree(np.hstack([plane(last.points), plane(-1j * last.tangents * lean)]))

    def partners(points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        return tree.query(np.hstack([plane(points), plane(normals * lean)]))[1]

    shift, effects = 0j, plane(outward)
    for _ in range(10):
        misses = ((seen - shift - last.points[partners(seen - shift, outward)]) / outward).real
        weighted = effects.T / (1 + (misses / (2 * np.median(abs(misses)) + 1e-3 * lean)) ** 2)
        normal = weighted @ effects
        shift += complex(
            *np.linalg.solve(normal + 0.01 * normal.trace() * np.eye(2), weighted @ misses)
        )
    ends = [partners(arc.points[[0, -1]] - shift, -1j * arc.tangents[[0, -1]]) for arc in arcs]
    order, count = np.argsort([start for start, _ in ends]), len(last.points)
    points, values = [], []
    for this, following in zip(order, np.roll(order, -1), strict=True):
        stop, start = ends[this][1], ends[following][0]
        span = (start - stop) % count
        # Ends that have passed each other leave nothing between them.
        crossed = span + (stop - ends[this][0]) % count > count or span == 0
        if len(arcs) == 1 and arcs[0].length > 0.75 * last.length:
            crossed |= span > count / 2
        ghost = last.points[(stop + np.arange(2 if crossed else span + 1)) % count] + shift
        first, final = arcs[this].points[-1], arcs[following].points[0]
        ghost += np.linspace(first - ghost[0], final - ghost[-1], len(ghost))
        ghost = ghost[1:-1] if len(ghost) > 2 else ghost.mean(keepdims=True)
        points += [arcs[this].points, ghost]
        values += [arcs[this].values, dict.fromkeys(arcs[this].values, ghost.real * np.nan)]
    joined = {name: np.concatenate([part[name] for part in values]) for name in values[0]}
    return Edge(np.concatenate(points), joined, arcs[0].sigma, True)
