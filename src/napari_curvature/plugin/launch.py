"""What the manifest names: widgets that open at once, and import the rest in the background.

dask and the readers take seconds to import on a first run, which would freeze the window.
"""

import importlib
import pkgutil
import threading
from typing import Any, ClassVar

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QLabel, QSizePolicy, QVBoxLayout, QWidget

_WIDGETS = "napari_curvature.plugin.widgets"
# What a result needs on the GUI thread.
_FOR_RESULTS = "matplotlib.backends.backend_agg"
_imported = threading.Event()


class _Launcher(QWidget):
    """Stands in for a panel until that can be built, and then holds it."""

    target: ClassVar[str]

    def __new__(cls, napari_viewer: Any) -> Any:
        if _imported.is_set():
            return _panel_class(cls.target)(napari_viewer)
        return super().__new__(cls)

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self._viewer, self._panel = napari_viewer, None
        self._notice = QLabel("Loading the curvature tools…")
        self._box = QVBoxLayout(self)
        self._box.setContentsMargins(0, 0, 0, 0)
        self._box.addWidget(self._notice)
        self.setMinimumWidth(300)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self._loader = threading.Thread(target=_load, daemon=True)
        self._loader.start()
        self._timer = QTimer(self)
        self._timer.timeout.connect(lambda: self._loader.is_alive() or self.panel())
        self._timer.start(20)

    def panel(self) -> Any:
        """The real widget. A script that asks early waits for it."""
        if self._panel is None:
            self._timer.stop()
            self._loader.join()
            self._panel = panel = _panel_class(self.target)(self._viewer)
            self._notice.hide()
            self._box.addWidget(panel.native)
        return self._panel

    @property
    def native(self) -> QWidget:
        return self

    def __getattr__(self, name: str) -> Any:
        # napari probes every new widget for these.
        if name.startswith("_") or name in ("root_native_widget", "reset_choices"):
            raise AttributeError(name)
        return getattr(self.panel(), name)


def _panel_class(target: str) -> Any:
    module, _, name = target.partition(":")
    return getattr(importlib.import_module(f"{_WIDGETS}.{module}"), name)


def _load() -> None:
    for module in pkgutil.iter_modules(importlib.import_module(_WIDGETS).__path__):
        importlib.import_module(f"{_WIDGETS}.{module.name}")
    importlib.import_module(_FOR_RESULTS)
    _imported.set()


def __getattr__(name: str) -> type[_Launcher]:
    """`launch:CurvatureMap` stands for that class of `widgets/curvature_map.py`."""
    if not name[0].isupper():
        raise AttributeError(name)
    module = "".join(f"_{letter.lower()}" if letter.isupper() else letter for letter in name)
    return type(name, (_Launcher,), {"target": f"{module[1:]}:{name}"})
