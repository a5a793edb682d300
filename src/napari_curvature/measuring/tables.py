"""Measurements as tables: a row per object, or a row per point."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from napari_curvature.engine.grid import Grid
from napari_curvature.measuring.curves import arc_lengths
from napari_curvature.measuring.samples import Measured, Samples

# Below this share of an object's typical curvature, a side counts as flat and not as concave.
_FLAT = 0.1
_SHARED = ["curvature_mean", "curvature_std", "curvature_min", "curvature_max"]
_SHARED += ["concave_fraction", "bending_energy"]


def object_table(objects: Sequence[Measured], grid: Grid, unit: str | None) -> pd.DataFrame:
    measures = _SHARED + (["perimeter"] if len(grid.dims) == 2 else ["area", "integrated_gaussian"])
    rows = [
        {"label": one.label, "unit": unit or "px", "too_small": not one.pieces}
        | {"touches_border": one.touches_border}
        | _position(one.index, grid)
        | (_statistics(one.pieces) if one.pieces else {})
        for one in objects
    ]
    position = list(_position((0,) * len(grid.outer_dims), grid))
    columns = ["label", *measures, *position, "unit", "sigma", "touches_border", "too_small"]
    types = dict.fromkeys([*measures, "sigma"], float) | dict.fromkeys(["label", *position], int)
    flags = {"touches_border": bool, "too_small": bool}
    return pd.DataFrame(rows, columns=columns).astype(types | flags)


def point_table(objects: Sequence[Measured], grid: Grid, unit: str | None) -> pd.DataFrame:
    parts = []
    for one in objects:
        for number, piece in enumerate(one.pieces):
            place = dict(
                zip((grid.axes[d].lower() for d in grid.dims), piece.points.T, strict=True)
            )
            if len(grid.dims) == 2:
                place["arc_length"] = arc_lengths(piece.points, False)
            whose = {"label": one.label, **_position(one.index, grid), "piece": number}
            weight = {"weight": piece.weights, "unit": unit or "px"}
            parts.append(pd.DataFrame(whose | place | piece.values | weight))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=["label"])


def _position(index: tuple[int, ...], grid: Grid) -> dict[str, int]:
    """`frame` counts along T, or along the first other axis where there is no T."""
    letters = [grid.axes[dim] for dim in grid.outer_dims]
    time = letters.index("T") if "T" in letters else 0
    position = {"frame": index[time] if index else 0}
    for number, (letter, value) in enumerate(zip(letters, index, strict=True)):
        if number != time:
            name = {"C": "channel", "Z": "plane"}.get(letter, f"axis_{grid.outer_dims[number]}")
            position[name] = value
    return position


def _statistics(pieces: Sequence[Samples]) -> dict[str, float]:
    weights = np.concatenate([piece.weights for piece in pieces])
    bend = np.concatenate([piece.values["curvature"] for piece in pieces])
    size = weights.sum()
    mean = weights @ bend / size
    return {
        "curvature_mean": mean,
        "curvature_std": np.sqrt(weights @ (bend - mean) ** 2 / size),
        "curvature_min": bend.min(),
        "curvature_max": bend.max(),
        "concave_fraction": weights @ (bend < -_FLAT * (weights @ abs(bend)) / size) / size,
        "bending_energy": weights @ bend**2,
        "perimeter": size,
        "area": size,
        "integrated_gaussian": sum(piece.total_gaussian for piece in pieces),
        "sigma": max(pieces, key=lambda piece: piece.weights.sum()).sigma,
    }
