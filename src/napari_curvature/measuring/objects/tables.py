"""Measurements as tables: a row per object, or a row per point."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from napari_curvature.engine.grid import Grid
from napari_curvature.measuring.geometry.curves import arc_lengths
from napari_curvature.measuring.geometry.samples import Measured, Samples
from napari_curvature.measuring.masks.surface import surface_values
from napari_curvature.measuring.objects.statistics import INTENSITY_SUFFIXES, statistics

Row = dict[str, Any]

_SHARED = ["curvature_mean", "curvature_std", "curvature_min", "curvature_max"]
_SHARED += ["concave_fraction", "bending_energy"]
# By dimension: the boundary's size, what it encloses, and how round it is.
_NAMES = {2: ("perimeter", "enclosed_area", "circularity"), 3: ("area", "volume", "sphericity")}


def object_table(
    objects: Sequence[Measured], grid: Grid, unit: str | None, frame_interval: float | None = None
) -> pd.DataFrame:
    return table_of_rows(
        object_rows(objects, grid),
        grid,
        unit,
        frame_interval,
        refined=any(one.stain for one in objects),
        split=any(one.source_label is not None for one in objects),
        channels=objects[0].channels if objects else (),
    )


def object_rows(objects: Sequence[Measured], grid: Grid) -> list[Row]:
    measured = [one for one in objects if one.pieces]
    columns = statistics(measured) if measured else {}
    numbers = zip(*(column.tolist() for column in columns.values()), strict=True)
    positions = {index: frame_columns(index, grid) for index in {one.index for one in objects}}
    rows = []
    for one in objects:
        row: Row = dict(zip(columns, next(numbers), strict=True)) if one.pieces else {}
        if one.touches_border or not one.pieces or not all(piece.closed for piece in one.pieces):
            # There is no closed boundary, so the mask says what is inside.
            centre = one.centre or (np.nan,) * len(grid.dims)
            row |= {"content": one.size} | {f"centre_{k}": c for k, c in enumerate(centre)}
        row |= {"label": one.label, "too_small": not one.pieces, "pieces": one.parts}
        row |= {"touches_border": one.touches_border, "source_label": one.source_label}
        row["saturated_fraction"] = one.saturated
        rows.append(row | positions[one.index])
    return rows


def table_of_rows(
    rows: Sequence[Row],
    grid: Grid,
    unit: str | None,
    frame_interval: float | None,
    *,
    refined: bool,
    split: bool,
    channels: Collection[str],
) -> pd.DataFrame:
    ndim, position = len(grid.dims), list(frame_columns((0,) * len(grid.outer_dims), grid))
    centres = {f"centre_{k}": f"centroid_{letter}" for k, letter in enumerate(axis_letters(grid))}
    names = ["label", *_SHARED, "size", *["integrated_gaussian"] * (ndim == 3), *position, "unit"]
    names += ["sigma", "touches_border", "too_small", "time", *centres, "content", "roundness"]
    names += ["curvature_abs_mean", "curvature_error", "lobes", "dents", "contact_fraction"]
    names += ["pieces", *["source_label"] * split, *["edge_fraction"] * refined]
    names += [f"{channel}_{suffix}" for channel in channels for suffix in INTENSITY_SUFFIXES]
    names += ["tips", "junction_tips", *["saturated_fraction"] * refined]
    types: dict[str, type] = dict.fromkeys(["label", *position, "pieces", "source_label"], int)
    types |= {"touches_border": bool, "too_small": bool}
    table: dict[str, Any] = {
        name: np.array([row.get(name, np.nan) for row in rows], types.get(name, float))
        for name in names
    }
    content, size = table["content"], table["size"]
    roundness = (
        4 * np.pi * content / size**2 if ndim == 2 else np.cbrt(36 * np.pi * content**2) / size
    )
    table["roundness"] = np.where(table["touches_border"], np.nan, roundness)
    table["unit"], table["time"] = unit or "px", frame_times(table["frame"], grid, frame_interval)
    renamed = centres | dict(zip(("size", "content", "roundness"), _NAMES[ndim], strict=True))
    return pd.DataFrame({renamed.get(name, name): column for name, column in table.items()})


def point_table(
    objects: Sequence[Measured], grid: Grid, unit: str | None, frame_interval: float | None = None
) -> pd.DataFrame:
    parts = [
        _point_columns(one, number, piece, grid)
        for one in objects
        for number, piece in enumerate(one.pieces, one.first_piece)
    ]
    parts = parts or [
        _point_columns(Measured(0, (0,) * len(grid.outer_dims), []), 0, _no_points(grid), grid)
    ]
    table = pd.DataFrame(
        {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    )
    after = table.columns.get_loc("weight") + 1
    table.insert(after, "unit", unit or "px")
    table.insert(after + 1, "time", frame_times(table.frame.to_numpy(), grid, frame_interval))
    return table


def _point_columns(one: Measured, number: int, piece: Samples, grid: Grid) -> dict[str, np.ndarray]:
    count = len(piece.weights)
    whose = {"label": one.label, **frame_columns(one.index, grid), "piece": number}
    columns = {name: np.full(count, value) for name, value in whose.items()}
    columns |= dict(zip(axis_letters(grid), piece.points.T, strict=True))
    if len(grid.dims) == 2:
        columns["arc_length"] = arc_lengths(piece.points, False)[:count]
    return columns | piece.values | {"weight": piece.weights} | piece.extras | piece.intensities


def _no_points(grid: Grid) -> Samples:
    none = np.empty(0)
    values = {"curvature": none} if len(grid.dims) == 2 else surface_values(none, none)
    extras = {"curvature_error": none, "neighbour": np.empty(0, int)}
    return Samples(np.empty((0, len(grid.dims))), none, values, np.nan, extras=extras)


def axis_letters(grid: Grid) -> list[str]:
    return [grid.axes[dim].lower() for dim in grid.dims]


def frame_times(frames: np.ndarray, grid: Grid, frame_interval: float | None) -> np.ndarray:
    """Unknown without an interval, and where `frame` counts something else than time."""
    timed = frame_interval is not None and ("T" in grid.axes or not grid.outer_dims)
    return frames * (float(frame_interval) if timed and frame_interval else np.nan)


def frame_columns(index: tuple[int, ...], grid: Grid) -> dict[str, int]:
    """`frame` counts along T, or along the first other axis where there is no T."""
    letters = [grid.axes[dim] for dim in grid.outer_dims]
    time = letters.index("T") if "T" in letters else 0
    position = {"frame": index[time] if index else 0}
    for number, (letter, value) in enumerate(zip(letters, index, strict=True)):
        if number != time:
            name = {"C": "channel", "Z": "plane"}.get(letter, f"axis_{grid.outer_dims[number]}")
            position[name] = value
    return position


def outer_column_names(grid: Grid) -> list[str]:
    """The column of `frame_columns` that counts along each outer axis, in the axes' order."""
    count = len(grid.outer_dims)
    numbers = frame_columns(tuple(range(count)), grid)
    return sorted(numbers, key=numbers.__getitem__)[:count]
