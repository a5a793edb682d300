"""A table whose first columns stay in view while the rest scroll."""

from typing import Any

from qtpy.QtCore import QAbstractTableModel, Qt
from qtpy.QtWidgets import QFrame, QTableView

_ROW_HEIGHT, _LEAST_ROWS, _HEADER_HEIGHT = 20, 8, 38


class PinnedTable(QTableView):
    """A second view of those columns lies over them."""

    def __init__(self, model: QAbstractTableModel) -> None:
        super().__init__()
        self._columns: list[int] = []
        views: list[Any] = [self, QTableView(self)]
        self.pinned, self._header = views[1], views[0].horizontalHeader()
        for view in views:
            view.setModel(model)
            view.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
            view.setHorizontalScrollMode(QTableView.ScrollMode.ScrollPerPixel)
            view.horizontalHeader().setFixedHeight(_HEADER_HEIGHT)
            view.verticalHeader().hide()
            view.verticalHeader().setMinimumSectionSize(_ROW_HEIGHT)
            view.verticalHeader().setDefaultSectionSize(_ROW_HEIGHT)
        self.pinned.setSelectionModel(self.selectionModel())
        self.pinned.setFrameShape(QFrame.Shape.NoFrame)
        self.pinned.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.pinned.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.pinned.horizontalHeader().sectionClicked.connect(self._sort_by)
        for one, other in (views, views[::-1]):
            one.verticalScrollBar().valueChanged.connect(other.verticalScrollBar().setValue)
        self._header.setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        self._header.setResizeContentsPrecision(30)
        self.setSortingEnabled(True)
        model.modelReset.connect(self._arrange)
        # With room for the scroll bar.
        self.setMinimumHeight(_HEADER_HEIGHT + (_LEAST_ROWS + 1) * _ROW_HEIGHT)

    def pin(self, columns: list[int]) -> None:
        self._columns = columns
        self.resizeColumnsToContents()
        self._arrange()

    def updateGeometries(self) -> None:
        super().updateGeometries()
        viewport: Any = self.viewport()
        width = sum(map(self.columnWidth, self._columns))
        self.pinned.setGeometry(
            viewport.x(), viewport.y() - _HEADER_HEIGHT, width, viewport.height() + _HEADER_HEIGHT
        )

    def _arrange(self) -> None:
        every = range(self._header.count())
        order = sorted(every, key=lambda column: column not in self._columns)
        for place, column in enumerate(order):
            self._header.moveSection(self._header.visualIndex(column), place)
            self.pinned.setColumnHidden(column, column not in self._columns)
            self.pinned.setColumnWidth(column, self.columnWidth(column))
        self.updateGeometries()

    def _sort_by(self, column: int) -> None:
        rising = Qt.SortOrder.AscendingOrder
        again = (self._header.sortIndicatorSection(), self._header.sortIndicatorOrder())
        self.sortByColumn(
            column, Qt.SortOrder.DescendingOrder if again == (column, rising) else rising
        )
