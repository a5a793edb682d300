"""Imaris files: an HDF5 dataset for each level, time and channel, and all else as text."""

from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from napari_curvature.engine.arrays import Source
from napari_curvature.engine.views import View
from napari_curvature.io.arrays.datasets import DatasetPixels
from napari_curvature.io.contents import Contents
from napari_curvature.io.folders.pile import Pile
from napari_curvature.stack.calibration import Calibration
from napari_curvature.stack.units import finite, length_unit, positive, typical_step


def is_imaris(file: Any) -> bool:
    return "DataSet/ResolutionLevel 0/TimePoint 0/Channel 0/Data" in file


def read_imaris(file: Any, path: Path) -> Contents:
    levels = [_level(group, path) for group in _numbered(file["DataSet"], "ResolutionLevel")]
    lengths = dict(zip("TCZYX", levels[0].shape, strict=True))
    axes = "".join(axis for axis, length in lengths.items() if length > 1 or axis in "YX")
    dims = ["TCZYX".index(axis) for axis in axes]
    views: list[Source] = [View(level, dims) for level in levels]
    for view, level in zip(views, levels, strict=True):
        chunks = (1, 1, *vars(level.parts[0])["chunks"])
        vars(view)["chunks"] = [chunks[dim] for dim in dims]
    image = _texts(file.get("DataSetInfo/Image"))
    # The extent runs between the outer faces of the first and the last voxel.
    spans = [finite(image.get(f"ExtMax{n}")) - finite(image.get(f"ExtMin{n}")) for n in range(3)]
    sizes = {a: positive(f"{abs(s) / lengths[a]:.7g}") for a, s in zip("XYZ", spans, strict=True)}
    unit = length_unit(image.get("Unit") or "um") if sizes["X"] else None
    channels = [_texts(file.get(f"DataSetInfo/Channel {n}")) for n in range(lengths["C"])]
    return Contents(
        views,
        axes,
        Calibration.of(sizes, unit, _interval(_texts(file.get("DataSetInfo/TimeInfo")))),
        [path],
        channel_names=[channel.get("Name", "") for channel in channels],
        channel_colors=[_colour(channel.get("Color", "")) for channel in channels],
    )


def _numbered(group: Any, word: str) -> list[Any]:
    count = sum(name.startswith(f"{word} ") for name in group)
    return [group[f"{word} {number}"] for number in range(count)]


def _level(group: Any, path: Path) -> Pile:
    times = [_numbered(time, "Channel") for time in _numbered(group, "TimePoint")]
    # The datasets are padded to whole chunks.
    stated, padded = _texts(times[0][0]), times[0][0]["Data"].shape
    shape = [int(stated.get(f"ImageSize{a}", n)) for a, n in zip("ZYX", padded, strict=True)]
    parts: list[Source] = [
        DatasetPixels(path, channel["Data"], "ZYX", shape) for time in times for channel in time
    ]
    return Pile(parts, (len(times), len(times[0])))


def _texts(group: Any) -> dict[str, str]:
    """Imaris stores a text as an array of single bytes."""
    texts = {}
    for name, value in ({} if group is None else group.attrs).items():
        array = np.asarray(value)
        text = array.tobytes().strip(b"\0") if array.dtype.kind == "S" else str(value).encode()
        try:
            texts[name] = text.decode()
        except UnicodeDecodeError:
            texts[name] = text.decode("latin-1")
    return texts


def _colour(shares: str) -> str:
    return "#" + "".join(f"{round(255 * finite(share)):02x}" for share in shares.split())


def _interval(info: dict[str, str]) -> float | None:
    stamps = [info[name] for n in range(1, len(info) + 1) if (name := f"TimePoint{n}") in info]
    try:
        times = [datetime.fromisoformat(stamp) for stamp in stamps]
    except ValueError:
        return None
    return typical_step([(time - times[0]).total_seconds() for time in times])
