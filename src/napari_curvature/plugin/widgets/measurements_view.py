"""The table of measurements, above plots of the selected object."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt
from qtpy.QtWidgets import QSplitter, QTableView

from napari_curvature.engine.grid import Grid
from napari_curvature.measuring.curves import arc_lengths
from napari_curvature.measuring.samples import Measured
from napari_curvature.plugin.widgets.plots import Plot
from napari_curvature.stack.calibration import Calibration
from napari_curvature.stack.units import shown

_MOST_LINES = 50


@dataclass(frozen=True)
class Measurements:
    objects: list[Measured]
    grid: Grid
    table: pd.DataFrame
    """A row for each of `objects`."""
    calibration: Calibration


class _TableModel(QAbstractTableModel):
    def __init__(self, table: pd.DataFrame) -> None:
        super().__init__()
        self.table = table

    def rowCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.table)

    def columnCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.table.columns)

    def data(self, index: QModelIndex, role: int = Qt.ItemDataRole.DisplayRole) -> str | None:
        if role != Qt.ItemDataRole.DisplayRole:
            return None
        value = self.table.iat[index.row(), index.column()]
        return (
            str(value)
            if not isinstance(value, float)
            else ""
            if np.isnan(value)
            else f"{value:.4g}"
        )

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> str | None:
        wanted = role == Qt.ItemDataRole.DisplayRole and orientation == Qt.Orientation.Horizontal
        return self.table.columns[section].replace("_", "\n") if wanted else None


class MeasurementsView(QSplitter):
    def __init__(self) -> None:
        super().__init__(Qt.Orientation.Vertical)
        self.setMinimumWidth(440)
        table: Any = QTableView()
        self.rows = table
        self.plot = Plot(height=170)
        self.rows.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        self.rows.verticalHeader().hide()
        self.addWidget(self.rows)
        self.addWidget(self.plot)
        self.setSizes([200, 200])

    def show_measurements(self, measurements: Measurements) -> None:
        self.measurements, self._model = measurements, _TableModel(measurements.table)
        self.rows.setModel(self._model)
        self.rows.resizeColumnsToContents()
        self.rows.selectionModel().currentRowChanged.connect(
            lambda index, _: self._draw(index.row())
        )
        self.rows.selectRow(int(measurements.table.too_small.argmin()))

    def _draw(self, row: int) -> None:
        one, table = self.measurements.objects[row], self.measurements.table
        unit = shown(self.measurements.calibration.unit)
        timed = "T" in self.measurements.grid.axes and table.frame.nunique() > 1
        with self.plot.drawing(1 + timed) as panels:
            panels[0].set_title(
                f"Label {one.label}" + (f", frame {table.frame[row]}" if timed else "")
            )
            if len(self.measurements.grid.dims) == 2:
                for piece in one.pieces:
                    panels[0].plot(arc_lengths(piece.points, False), piece.values["curvature"])
                panels[0].axhline(0, color="grey", linewidth=0.5)
                panels[0].set(xlabel=f"Arc length ({unit})", ylabel=f"Curvature (1/{unit})")
            else:
                for piece in one.pieces:
                    panels[0].hist(piece.values["curvature"], 40, weights=piece.weights)
                panels[0].set(xlabel=f"Mean curvature (1/{unit})", ylabel=f"Area ({unit}²)")
            if timed:
                self._over_time(panels[1], one.label, unit)

    def _over_time(self, axes: Any, label: int, unit: str) -> None:
        table, interval = self.measurements.table, self.measurements.calibration.frame_interval
        for other in [*table.label.unique()[:_MOST_LINES], label]:
            rows = table[(table.label == other) & ~table.too_small]
            times, means = (
                rows.frame.to_numpy(float) * (interval or 1),
                rows.curvature_mean.to_numpy(),
            )
            breaks = _jumps([self.measurements.objects[row] for row in rows.index])
            line = np.insert(times, breaks, np.nan), np.insert(means, breaks, np.nan)
            axes.plot(
                *line, ".-", color="C0" if other == label else "grey", linewidth=0.8, markersize=4
            )
        axes.xaxis.get_major_locator().set_params(integer=True)
        axes.set(xlabel="Time (s)" if interval else "Frame", ylabel=f"Mean curvature (1/{unit})")


def _jumps(history: list[Measured]) -> list[int]:
    """Where a label lies wholly elsewhere than before, and so names another object."""
    clouds = [np.concatenate([piece.points for piece in one.pieces]) for one in history]
    return [
        number
        for number, (a, b) in enumerate(itertools.pairwise(clouds), 1)
        if (a.min(axis=0) > b.max(axis=0)).any() or (b.min(axis=0) > a.max(axis=0)).any()
    ]
