"""Where lines overlap, and greedy linking of their ends by good continuation. It is ours."""

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial import KDTree

from napari_curvature.measuring.filaments.rays import RAY, TIP
from napari_curvature.measuring.filaments.ridges import Ridges
from napari_curvature.measuring.geometry.curves import norms

CROSSING = 4 * RAY
"""The longest stretch over which two filaments cross."""
# In scales, how far another filament draws the crest aside.
_OVERLAP = 4.2
# In radians: the most that an end may point off the arc from the other end.
_MAX_KINK = 0.3


def overlaps(ridges: Ridges, lines: list[np.ndarray], step: float) -> list[np.ndarray]:
    """Where each line, of points `step` apart, is near another or a loop of its own."""
    places = np.concatenate(lines)
    owner = np.repeat(np.arange(len(lines)), [len(line) for line in lines])
    a, b = KDTree(places / [ridges.zoom[3], 1, 1]).query_pairs(_OVERLAP, output_type="ndarray").T
    apart = (owner[a] != owner[b]) | (abs(a - b) > 3 * ridges.zoom[3] * _OVERLAP / step)
    near = np.zeros(len(places), bool)
    near[a[apart]] = near[b[apart]] = True
    return np.split(near, np.flatnonzero(np.diff(owner)) + 1)


def linked(ridges: Ridges, lines: list[np.ndarray]) -> list[np.ndarray]:
    """Join ends that one bright arc runs through. A walk can lose a dim filament at a bright one.

    End 2k is the start of line k, and end 2k + 1 its finish.
    """
    if len(lines) < 2:
        return lines
    cuts, tails = [], []
    for line, near in zip(lines, overlaps(ridges, lines, 1), strict=True):
        for order in (1, -1):
            cut = max(min(int(near[::order].argmin()), min(CROSSING, len(line) - TIP - 1) // 2), 1)
            cuts.append(cut)
            tails.append(line[::order].take(cut + TIP * np.arange(4), axis=0, mode="clip"))
    bridges = _partners(ridges, np.array(tails))
    kept = [cut * (end in bridges) for end, cut in enumerate(cuts)]
    cores = [line[kept[2 * k] : len(line) - kept[2 * k + 1]] for k, line in enumerate(lines)]
    beyond = {end: np.empty((0, 3)) for end in range(len(cuts))}
    beyond |= {end: bridge for end, (other, bridge) in bridges.items() if end < other}
    return chained(cores, beyond, {end: other for end, (other, _) in bridges.items()})


def chained(
    cores: list[np.ndarray], tails: dict[int, np.ndarray], partners: dict[int, int]
) -> list[np.ndarray]:
    """Lines of `cores`, each end with its tail, and joined to its partner."""
    done, results = set(), []
    # Chains are entered at a free end. What is left after those are rings.
    for end in sorted(tails, key=lambda end: end in partners):
        parts = []
        while end // 2 not in done:
            done.add(end // 2)
            parts += [tails[end][::-1], cores[end // 2][:: -1 if end % 2 else 1], tails[end ^ 1]]
            end = partners.get(end ^ 1, end)
        if parts:
            results.append(np.concatenate(parts))
    return results


def _partners(ridges: Ridges, tails: np.ndarray) -> dict[int, tuple[int, np.ndarray]]:
    """For each end that goes on: the end that it meets, and the points between."""
    tips, tangents = tails[:, 0], tails[:, 0] - tails[:, 1]
    tangents /= norms(tangents)[:, None] + 1e-12
    a, b = KDTree(tips).query_pairs(CROSSING, output_type="ndarray").T
    spans = norms(tips[b] - tips[a]) + 1e-12
    chords = (tips[b] - tips[a]) / spans[:, None]
    deviation = np.maximum(norms(tangents[a] - chords), norms(tangents[b] + chords))
    # On an arc, both ends point off the chord alike.
    kinks = norms(np.cross(tangents[a] - tangents[b], chords))
    # A bridge may not bend much more than its lines do, as two neurites would through a soma.
    inner = tails[:, 2] - tails[:, 3]
    bends = norms(tangents - inner / (norms(inner)[:, None] + 1e-12)) / (2 * TIP)
    bends[~inner.any(axis=1)] = 0
    allowed = _MAX_KINK + np.minimum(bends[a], bends[b]) * spans / 2
    fit = np.flatnonzero((deviation < allowed) & (kinks < _MAX_KINK) & (a // 2 != b // 2))
    floors = ridges.at(tips) - ridges.heights(tips, tangents) / 2
    partners: dict[int, tuple[int, np.ndarray]] = {}
    for k in fit[np.argsort(spans[fit])]:
        one, other = int(a[k]), int(b[k])
        if one not in partners and other not in partners:
            ways = [tangents[one], -tangents[other]]
            arc = CubicHermiteSpline([0, spans[k]], tips[[one, other]], ways)
            bridge = arc(np.linspace(0, spans[k], round(spans[k]) + 2)[1:-1])
            if (ridges.at(bridge) > min(floors[one], floors[other])).all():
                partners[one], partners[other] = (other, bridge), (one, bridge[::-1])
    return partners
