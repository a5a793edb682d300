"""What a format's reader finds in a file, before gaps are filled."""

import traceback
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from napari_curvature.engine.arrays import Source
from napari_curvature.stack.calibration import Calibration


@dataclass
class Contents:
    levels: list[Source]
    axes: str
    """Q where the file names no axis."""
    calibration: Calibration
    files: list[Path]
    """The files and folders that the pixels come from."""
    series_count: int = 1
    channel_names: list[str] = field(default_factory=list)
    channel_colors: list[str] = field(default_factory=list)
    notes: dict[str, str] = field(default_factory=dict)
    """Each note, and the argument of `open_stack` that settles it, if any."""
    record: dict[str, Any] | None = None
    is_labels: bool = False
    series_names: list[str] = field(default_factory=list)


def check_series(series: int, count: int) -> None:
    if series >= count:
        raise ValueError(f"series={series} does not exist; it holds {count}, numbered from 0.")


def cause_of(error: Exception) -> str:
    """Our own words as they are. A library's come after what they mean, since they seldom say."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    own = frames and frames[-1].f_globals.get("__name__", "").startswith("napari_curvature.")
    if (own and type(error) is ValueError) or (isinstance(error, OSError) and error.errno):
        return str(error)
    if isinstance(error, MemoryError):
        return "there is not enough memory for the size that it claims."
    return f"it is damaged, or of a kind that is not read ({type(error).__name__}: {error})."
