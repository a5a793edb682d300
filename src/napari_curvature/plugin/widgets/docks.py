"""Keeping our docks within a laptop's screen."""

from typing import Any

from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QDockWidget, QFrame, QMainWindow, QScrollArea, QWidget

PANEL_NAME = "napari-curvature panel"
_MARGIN = 6


class Scrolled(QScrollArea):
    """As tall as its contents where there is room, and with a scroll bar where there is not."""

    def __init__(self, contents: QWidget) -> None:
        super().__init__()
        self._contents = contents
        self.setWidget(contents)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setMinimumHeight(60)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if event is not None and event.type() in (QEvent.Type.LayoutRequest, QEvent.Type.Resize):
            contents = self._contents
            wrapped = contents.heightForWidth(contents.width())
            wanted = wrapped if wrapped > 0 else contents.sizeHint().height()
            self.setMaximumHeight(max(wanted + _MARGIN, 60))
        return super().eventFilter(watched, event)


def dock_of(widget: QWidget | None) -> Any:
    while widget is not None and not isinstance(widget, QDockWidget):
        widget = widget.parentWidget()
    return widget


def share_tabs(panel: QWidget) -> None:
    """Put a newly opened panel in a tab beside the others of ours, not below them."""
    panel.setMinimumHeight(0)
    dock = dock_of(panel)
    window = dock.parentWidget() if dock else None
    if not isinstance(window, QMainWindow):
        return
    for other in map(dock_of, window.findChildren(QWidget, PANEL_NAME)):
        beside = other and other is not dock and not other.isHidden() and not other.isFloating()
        if beside and window.dockWidgetArea(other) == window.dockWidgetArea(dock):
            window.tabifyDockWidget(other, dock)
            dock.raise_()
            return


def show_below(viewer: Any, name: str, make: Any) -> Any:
    """The dock of that name, made if need be, under the image and beside the layer list."""
    if name not in viewer.window.dock_widgets:
        view = make()
        # Until the corner is set, its height would add to the layer list's and grow the window.
        view.setMinimumHeight(1)
        dock = viewer.window.add_dock_widget(view, name=name, area="bottom", tabify=True)
        corner, area = Qt.Corner.BottomLeftCorner, Qt.DockWidgetArea.LeftDockWidgetArea
        dock.parentWidget().setCorner(corner, area)
        view.setMinimumHeight(0)
    view = viewer.window.dock_widgets[name]
    dock_of(view).show()
    dock_of(view).raise_()
    return view
