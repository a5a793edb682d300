"""Measured objects together with their table: what the widgets show and the command saves."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from napari_curvature.engine.grid import Grid, resolve_grid
from napari_curvature.measuring.filaments.function import trace_filaments
from napari_curvature.measuring.geometry.samples import Measured, Samples
from napari_curvature.measuring.objects.function import measure_curvature, measure_objects
from napari_curvature.measuring.objects.tables import (
    axis_letters,
    object_table,
    outer_column_names,
    point_table,
)
from napari_curvature.stack.calibration import Calibration
from napari_curvature.stack.calls import grey, unpacked
from napari_curvature.stack.stack import Stack

_LAYOUT = ("labels", "axes", "spacing", "per_plane", "unit", "frame_interval")


@dataclass(frozen=True)
class Measurement:
    objects: list[Measured]
    grid: Grid
    calibration: Calibration
    table: pd.DataFrame
    """A row for each of `objects`."""

    @classmethod
    def of(cls, objects: list[Measured], grid: Grid, calibration: Calibration) -> "Measurement":
        table = object_table(objects, grid, calibration.unit, calibration.frame_interval)
        return cls(objects, grid, calibration, table)

    def points(self) -> pd.DataFrame:
        return point_table(
            self.objects, self.grid, self.calibration.unit, self.calibration.frame_interval
        )

    def only(self, rows: Sequence[int] | np.ndarray) -> "Measurement":
        table = self.table.iloc[np.asarray(rows, int)].reset_index(drop=True)
        return replace(self, objects=[self.objects[row] for row in rows], table=table)

    def updated(
        self, index: tuple[int, ...], labels: Collection[int] | None, fresh: "Measurement"
    ) -> "Measurement":
        """With `fresh` in place of these labels, or all, of one frame."""
        kept = self.only(
            [
                row
                for row, one in enumerate(self.objects)
                if one.index != index or (labels is not None and one.label not in labels)
            ]
        )
        objects = kept.objects + fresh.objects
        tables = [table for table in (kept.table, fresh.table) if len(table)] or [kept.table]
        both = replace(self, objects=objects, table=pd.concat(tables, ignore_index=True))
        return both.only(
            sorted(range(len(objects)), key=lambda n: (objects[n].index, objects[n].label))
        )


def measure(
    labels: Stack,
    parameters: dict[str, Any],
    frames: Sequence[tuple[int, ...]] | None = None,
    only: Collection[int] | None = None,
) -> Measurement:
    """`parameters` are those of `measure_curvature`."""
    stack, given = unpacked(measure_curvature, labels, **parameters)
    grid = resolve_grid(labels.shape, given["axes"], given["spacing"], given["per_plane"])
    options = {name: value for name, value in given.items() if name not in _LAYOUT}
    objects = measure_objects(given["labels"], grid, frames=frames, only=only, **options)
    return Measurement.of(objects, grid, (stack or labels).calibration)


class _Traced(Measurement):
    def points(self) -> pd.DataFrame:
        # A filament is one piece.
        return super().points().drop(columns="piece")


def trace(image: Stack, parameters: dict[str, Any]) -> Measurement:
    """Filaments as measured objects. `parameters` are those of `trace_filaments`."""
    image = grey(image) or image
    found = trace_filaments(image, **parameters)
    grid = resolve_grid(image.shape, image.axes, image.spacing, parameters.get("per_plane", False))
    names = outer_column_names(grid)
    starts = np.flatnonzero(found.points["arc_length"].to_numpy() == 0)
    columns = (axis_letters(grid), "weight", "curvature")
    parts = zip(
        *(np.split(found.points[name].to_numpy(), starts[1:]) for name in columns), strict=True
    )
    objects = [
        Measured(
            row["label"],
            tuple(row[name] for name in names),
            [Samples(points, weights, {"curvature": bend}, row["sigma"], closed=False)],
            row["touches_border"],
        )
        for row, (points, weights, bend) in zip(found.table.to_dict("records"), parts, strict=False)
    ]
    return _Traced(objects, grid, image.calibration, found.table)
