"""Drawing a kymograph. matplotlib is imported only with this module."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from napari_curvature.stack.units import shown


def draw(
    maps: Mapping[str, np.ndarray],
    frames: np.ndarray,
    protrusions: pd.DataFrame,
    correlations: Mapping[tuple[str, str], pd.DataFrame],
    unit: str,
    timed: bool,
    figure: Figure | None,
) -> Figure:
    count, length = len(maps), shown(unit)
    units = {"curvature": f"1/{length}", "speed": f"{length}/{'s' if timed else 'frame'}"}
    figure = Figure(figsize=(6.5, 2 * count + 2)) if figure is None else figure
    figure.clear()
    figure.set_layout_engine("constrained")
    wide = figure.get_figwidth() > 2 * figure.get_figheight()
    shape = (1, count + 1) if wide else (count + 1, 1)
    *panels, last = (figure.add_subplot(*shape, number + 1) for number in range(count + 1))
    for axes, name in zip(panels, maps, strict=True):
        _draw_map(figure, axes, maps[name], frames, name, units.get(name))
        _mark(axes, protrusions)
    for axes in panels if wide else panels[-1:]:
        axes.set_xlabel("position along the outline")
    _draw_correlations(last, correlations, timed)
    return figure


def _draw_map(
    figure: Figure, axes: Axes, values: np.ndarray, frames: np.ndarray, name: str, unit: str | None
) -> None:
    known = values[np.isfinite(values)]
    low, high = np.percentile(known, [0.5, 99.5]) if len(known) else (0, 1)
    if unit:
        high = max(-low, high) or 1
        low = -high
    picture = axes.imshow(
        values,
        cmap=colormaps["RdBu_r" if unit else "viridis"].with_extremes(bad="0.6"),
        vmin=low,
        vmax=high,
        aspect="auto",
        interpolation="nearest",
        extent=(-0.5, values.shape[1] - 0.5, frames[-1] + 0.5, frames[0] - 0.5),
    )
    axes.set_gid(name)
    axes.set_ylabel("frame")
    axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
    figure.colorbar(picture, ax=axes).set_label(_plain(f"{name} ({unit})" if unit else name))


def _mark(axes: Axes, protrusions: pd.DataFrame) -> None:
    """A line from each one's start to its end, and a ring at its peak."""
    at, peaks = protrusions.position, protrusions.peak_frame
    axes.autoscale(False)
    axes.vlines(at, protrusions.start_frame, protrusions.end_frame.fillna(peaks), "k", lw=0.8)
    axes.scatter(at, peaks, 16, "w", edgecolors="k", linewidths=0.8, zorder=3, gid="protrusions")


def _draw_correlations(
    axes: Axes, correlations: Mapping[tuple[str, str], pd.DataFrame], timed: bool
) -> None:
    for (first, second), table in correlations.items():
        lags = table.time if timed else table.lag
        axes.plot(lags, table.correlation, label=_plain(f"{second} after {first}"))
    axes.axhline(0, color="0.6", linewidth=0.5)
    axes.axvline(0, color="0.6", linewidth=0.5)
    axes.set_xlabel(f"lag ({'s' if timed else 'frames'})")
    axes.set_ylabel("correlation")
    axes.legend(fontsize="x-small", frameon=False)


def _plain(text: str) -> str:
    """Keep matplotlib from reading a channel's name as a formula."""
    return text.replace("$", r"\$")
