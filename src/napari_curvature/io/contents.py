"""What a format's reader finds in a file, before gaps are filled."""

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
