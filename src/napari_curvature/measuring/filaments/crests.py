"""Crest points, where the slope across a line is zero (Steger), found by Newton's method."""

import numpy as np

from napari_curvature.measuring.filaments.ridges import Ridges

# The least weight of a point, which keeps the equations of smoothing solvable.
_MIN_WEIGHT = 0.002


def tangents_of(line: np.ndarray) -> np.ndarray:
    steps = np.gradient(line, axis=0)
    return steps / (np.linalg.norm(steps, axis=1, keepdims=True) + 1e-12)


def on_crest(
    ridges: Ridges,
    line: np.ndarray,
    confidence: np.ndarray | float = 1.0,
    tangents: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """A step of Newton's method across the line at each point, and the weight of the result.
    With `tangents`, the points are of as many lines."""
    apart, tangents = tangents is not None, tangents_of(line) if tangents is None else tangents
    normals = ridges.normals(tangents)
    here = ridges.at(line)
    before, after = ridges.at(line - 0.7 * normals), ridges.at(line + 0.7 * normals)
    sharpness = np.nan_to_num(2 * here - before - after)
    # Dividing by a noisy sharpness would throw single points far off.
    typical = np.maximum(sharpness if apart else np.median(sharpness, axis=1, keepdims=True), 1e-12)
    offsets = 0.35 * np.nan_to_num(after - before) / np.maximum(sharpness, typical / 2)
    moves = (np.clip(offsets, -1, 1)[..., None] * normals).sum(axis=0)
    moves -= (moves * tangents).sum(axis=1, keepdims=True) * tangents
    weights = np.clip(sharpness[0] / typical[0], 0, 1) ** 2 * confidence
    return line + moves, np.maximum(weights, _MIN_WEIGHT)
