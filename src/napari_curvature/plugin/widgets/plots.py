"""A matplotlib figure in the colours of napari's theme."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from napari.settings import get_settings
from napari.utils.theme import get_theme


class Plot(FigureCanvasQTAgg):
    def __init__(self, height: int) -> None:
        super().__init__(Figure(figsize=(3, height / 100), layout="constrained"))
        self.setMinimumSize(240, height)

    @contextmanager
    def drawing(self, columns: int = 1) -> Iterator[Any]:
        theme = get_theme(get_settings().appearance.theme)
        ink, paper = theme.text.as_hex(), theme.background.as_hex()
        inked = ("text.color", "axes.edgecolor", "axes.labelcolor", "xtick.color", "ytick.color")
        style: Any = dict.fromkeys(inked, ink) | {"axes.facecolor": paper, "font.size": 8}
        style |= {"axes.spines.top": False, "axes.spines.right": False, "text.parse_math": False}
        with matplotlib.rc_context(style):
            self.figure.clear()
            self.figure.set_facecolor(paper)
            yield self.figure.subplots(1, columns, squeeze=False)[0]
            self.draw()
