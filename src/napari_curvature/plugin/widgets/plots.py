"""A matplotlib figure in the colours of napari's theme, which saves itself on white."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from napari.settings import get_settings
from napari.utils.theme import get_theme

from napari_curvature.plugin.widgets.dialogs import PICTURES, ask_where
from napari_curvature.recipes.batch import readable
from napari_curvature.recipes.figure import write_figure

_STYLE: Any = {"axes.spines.top": False, "axes.spines.right": False, "text.parse_math": False}
_STYLE["font.size"] = 8


class Plot(FigureCanvasQTAgg):
    def __init__(self, height: int) -> None:
        super().__init__(Figure(figsize=(3, height / 100), layout="constrained"))
        self.setMinimumSize(240, height)
        self._chart: Callable[[Any], object] = lambda figure: None

    def show_chart(self, chart: Callable[[Any], object]) -> None:
        """`chart` draws on the figure that it is given."""
        self._chart, theme = chart, get_theme(get_settings().appearance.theme)
        ink, paper = theme.text.as_hex(), theme.background.as_hex()
        inked = ("text.color", "axes.edgecolor", "axes.labelcolor", "xtick.color", "ytick.color")
        with matplotlib.rc_context(_STYLE | dict.fromkeys(inked, ink) | {"axes.facecolor": paper}):
            self.figure.clear()
            self.figure.set_facecolor(paper)
            chart(self.figure)
            self.draw()

    def save(self, path: Path) -> None:
        with matplotlib.rc_context(_STYLE):
            figure = Figure(
                figsize=(6.5, 3 if len(self.figure.axes) < 3 else 8), layout="constrained"
            )
            self._chart(figure)
            write_figure(path, figure, overwrite=True)

    def ask_and_save(self) -> str:
        """Returns what to tell the user."""
        if (place := ask_where(self, "plot", PICTURES)) is None:
            return ""
        try:
            self.save(place[0])
        except (OSError, ValueError) as error:
            return readable(error)
        return f"Saved {place[0]}."
