"""The maps of one outline, and what follows from them."""

from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from napari_curvature.engine.checks import check_choice, check_count

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EVENTS: dict[str, type] = {"start_frame": int, "peak_frame": int, "end_frame": float}
_EVENTS |= {"position": int} | dict.fromkeys(["y", "x", "height", "width"], float)
_EVENTS |= {"speed_out": float, "speed_back": float, "cut_short": bool}


@dataclass(frozen=True, eq=False, repr=False)
class Kymograph:
    """What `kymograph` gives. Maps have the shape (frames, positions), and NaN where unknown.

    Attributes
    ----------
    label : int
        The object that was followed.
    maps : dict
        Each map by name: `curvature`, `speed`, and `intensity` or `intensity_<name>`.
    points : array
        (frames, positions, 2): where each position lies, as y and x in `unit`.
    frames : array
        The frame number of each row.
    unit : str
        Of length.
    frame_interval : float or None
        In seconds.
    closed : bool
        Whether the positions go all the way round, or along an open edge.
    min_height : float
        The least height of a protrusion that was looked for, in `unit`.
    sigma : float
        The scale of `curvature`, in `unit`.
    """

    label: int
    maps: dict[str, np.ndarray]
    points: np.ndarray
    frames: np.ndarray
    unit: str
    frame_interval: float | None
    closed: bool = True
    min_height: float = np.nan
    _events: tuple[dict[str, Any], ...] = ()
    sigma: float = np.nan

    def __repr__(self) -> str:
        return f"<Kymograph of label {self.label}: {', '.join(self.maps)} {self.speed.shape}>"

    @property
    def curvature(self) -> np.ndarray:
        """In 1 / `unit`."""
        return self.maps["curvature"]

    @property
    def speed(self) -> np.ndarray:
        """Outward, in `unit` per second, or per frame without a `frame_interval`."""
        return self.maps["speed"]

    @property
    def intensity(self) -> np.ndarray | None:
        """The brightness of the first channel, if one was given."""
        return next((m for name, m in self.maps.items() if name.startswith("intensity")), None)

    @property
    def table(self) -> pd.DataFrame:
        """A row per frame and position: `label`, `frame`, `position`, `y`, `x`, each map,
        `unit` and `time`."""
        count = self.points.shape[1]
        frames = np.repeat(self.frames, count)
        columns = {"frame": frames, "position": np.tile(np.arange(count), len(self.frames))}
        columns |= dict(zip("yx", self.points.reshape(-1, 2).T, strict=True))
        columns |= {name: values.ravel() for name, values in self.maps.items()}
        time = frames * (self.frame_interval or np.nan)
        return pd.DataFrame({"label": self.label, **columns, "unit": self.unit, "time": time})

    @property
    def protrusions(self) -> pd.DataFrame:
        """A row per bleb or protrusion, beyond the cell's own travel and growth.

        `start_frame`, `peak_frame`, `end_frame` (NaN if it stays out), its tip's `position`, `y`
        and `x`, `height`, `width` (at half the height), `speed_out`, `speed_back`,
        `tip_curvature`, and `cut_short`: part of its rise may lie outside the movie.
        """
        table = pd.DataFrame(list(self._events), columns=list(_EVENTS)).astype(_EVENTS)
        table[["speed_out", "speed_back"]] /= self.frame_interval or 1
        tips = self.curvature[table.peak_frame.to_numpy(), table.position.to_numpy()]
        table.insert(len(_EVENTS) - 1, "tip_curvature", tips)
        table.insert(0, "label", self.label)
        return table.assign(unit=self.unit)

    def cross_correlation(
        self, first: str = "curvature", second: str = "speed", *, max_lag: int | None = None
    ) -> pd.DataFrame:
        """Pearson's correlation of two maps at the same position, against the lag in time.

        Parameters
        ----------
        first, second : str
            Names in `maps`. A peak at a positive lag means that `second` follows `first`.
        max_lag : int, optional
            In frames. By default, a third of the frames that show the outline.

        Returns
        -------
        pandas.DataFrame
            A row per lag: `lag` in frames, `time` in seconds, `correlation`, and the number of
            `pairs` of values behind it, which are not independent.
        """
        early = self.maps[check_choice("first", first, self.maps)]
        late = self.maps[check_choice("second", second, self.maps)]
        if max_lag is None:
            max_lag = max(int(np.isfinite(self.curvature).any(axis=1).sum()) // 3, 1)
        count = len(self.frames)
        reach = min(check_count("max_lag", max_lag), count - 1)
        lags = np.arange(-reach, reach + 1)
        rows = [
            _pearson(early[max(-k, 0) : count - max(k, 0)], late[max(k, 0) : count + min(k, 0)])
            for k in range(-reach, reach + 1)
        ]
        table = pd.DataFrame({"lag": lags, "time": lags * (self.frame_interval or np.nan)})
        return table.join(pd.DataFrame(rows, columns=["correlation", "pairs"]))

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw each map with the protrusions, and each pair's cross-correlation.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            It is cleared first. By default a new one is made, which `savefig` writes.
        """
        from napari_curvature.measuring.kymographs.plot import draw

        pairs = {pair: self.cross_correlation(*pair) for pair in combinations(self.maps, 2)}
        timed = bool(self.frame_interval)
        return draw(self.maps, self.frames, self.protrusions, pairs, self.unit, timed, figure)


def _pearson(a: np.ndarray, b: np.ndarray) -> tuple[float, int]:
    known = np.isfinite(a) & np.isfinite(b)
    a, b = a[known], b[known]
    if len(a) < 3 or not np.ptp(a) or not np.ptp(b):
        return np.nan, len(a)
    return float(np.corrcoef(a, b)[0, 1]), len(a)
