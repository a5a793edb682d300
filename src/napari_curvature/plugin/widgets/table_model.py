"""A table that sorts and filters by index arrays, so that 100,000 rows stay fluid."""

from typing import Any

import numpy as np
import pandas as pd
from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt
from qtpy.QtGui import QColor, QFont


class TableModel(QAbstractTableModel):
    def __init__(self) -> None:
        super().__init__()
        self.names: list[str] = []
        self.columns: list[np.ndarray] = []
        self.order = np.empty(0, int)
        """For each line on screen, its row of the table."""
        self._left_out = np.empty(0, bool)
        self._sorting: tuple[str, bool] | None = None

    def show_rows(self, table: pd.DataFrame, listed: np.ndarray, left_out: np.ndarray) -> None:
        """Rows that are listed and left out are struck through."""
        self.beginResetModel()
        self.names = list(table.columns)
        self.columns = [table[name].to_numpy() for name in self.names]
        self.order, self._left_out = self._sorted(np.flatnonzero(listed)), left_out
        self.endResetModel()

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        if 0 <= column < len(self.names):
            self.beginResetModel()
            self._sorting = self.names[column], order == Qt.SortOrder.AscendingOrder
            self.order = self._sorted(np.sort(self.order))
            self.endResetModel()

    def _sorted(self, rows: np.ndarray) -> np.ndarray:
        if self._sorting is None or self._sorting[0] not in self.names:
            return rows
        name, rising = self._sorting
        values = pd.Series(self.columns[self.names.index(name)][rows], rows)
        return values.sort_values(ascending=rising, kind="stable").index.to_numpy()

    def rowCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.order)

    def columnCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.names)

    def data(self, index: QModelIndex, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        row = self.order[index.row()]
        if role == Qt.ItemDataRole.DisplayRole:
            value = self.columns[index.column()][row]
            if isinstance(value, np.bool_):
                return "yes" if value else "no"
            return f"{value:.4g}".replace("nan", "") if isinstance(value, float) else str(value)
        if role == Qt.ItemDataRole.ForegroundRole and self._left_out[row]:
            return QColor("grey")
        if role == Qt.ItemDataRole.FontRole and self._left_out[row]:
            font = QFont()
            font.setStrikeOut(True)
            return font
        return None

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> str | None:
        wanted = role == Qt.ItemDataRole.DisplayRole and orientation == Qt.Orientation.Horizontal
        return self.names[section].replace("_", "\n", 1).replace("_", " ") if wanted else None
