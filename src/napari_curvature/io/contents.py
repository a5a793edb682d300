"""What a format's reader finds in a file, before gaps are filled."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from napari_curvature.engine.arrays import Source


@dataclass
class Calibration:
    sizes: dict[str, float] = field(default_factory=dict)
    """The voxel size along those of Z, Y and X for which it is known."""
    unit: str | None = None
    frame_interval: float | None = None
    """In seconds."""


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
    notes: list[str] = field(default_factory=list)
    record: dict[str, Any] | None = None


def check_series(series: int, count: int) -> None:
    if series >= count:
        raise ValueError(f"series={series} does not exist; it holds {count}, numbered from 0.")
