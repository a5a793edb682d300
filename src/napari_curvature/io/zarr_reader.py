"""The contents of an OME-Zarr folder, version 0.4 or 0.5, or of a bare zarr array."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from napari_curvature.engine.grid import Region
from napari_curvature.engine.views import Pixels
from napari_curvature.io.contents import Contents, check_series
from napari_curvature.io.record import SOFTWARE, parse_record
from napari_curvature.stack.calibration import Calibration
from napari_curvature.stack.units import convert, length_unit, positive, seconds

_MOST_CHUNKS = 10**9


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


class ZarrPixels(Pixels):
    def __init__(self, path: Path, array: Any) -> None:
        self.path, self.array, self.chunks = path, array, tuple(array.chunks)
        self.shape, self.dtype = tuple(array.shape), np.dtype(array.dtype)
        counts = [-(-n // size) for n, size in zip(self.shape, self.chunks, strict=True)]
        if math.prod(counts) > _MOST_CHUNKS or max(counts, default=0) > 10**7:
            raise ValueError(f"its header claims the absurd shape {self.shape}.")

    def read(self, region: Region) -> np.ndarray:
        try:
            return np.asarray(self.array[region])
        except Exception as error:
            raise OSError(f"Cannot read pixels from {self.path}: {error}") from error


def read_zarr(path: Path, series: int) -> Contents:
    root: Any = zarr.open(path, mode="r")
    if isinstance(root, zarr.Array):
        check_series(series, 1)
        return Contents(
            [ZarrPixels(path, root)], "Q" * (root.ndim - 2) + "YX", Calibration(), [path]
        )
    images = _images(root)
    if not images:
        raise ValueError("it is a zarr group with no OME-Zarr image in it.")
    check_series(series, len(images))
    group = images[series]
    multiscale = _ome(group)["multiscales"][0]
    levels = [ZarrPixels(path, group[dataset["path"]]) for dataset in multiscale["datasets"]]
    listed: Any = multiscale.get("axes", "tczyx")
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in listed]
    letters = "".join(map(_letter, axes))
    channels = _ome(group).get("omero", {}).get("channels", [])
    return Contents(
        [*levels],
        letters,
        _calibration(multiscale, dict(zip(letters, axes, strict=True)), letters),
        [path],
        len(images),
        [str(channel.get("label", "")) for channel in channels],
        [_colour(channel.get("color")) for channel in channels],
        record=parse_record(group.attrs.get(SOFTWARE)),
    )


def _ome(group: Any) -> dict[str, Any]:
    return dict(group.attrs.get("ome", group.attrs))


def _images(group: Any) -> list[Any]:
    """The group itself, or the images in a converted file or in the wells of a plate."""
    if "multiscales" in _ome(group):
        return [group]
    folders = Path(group.store.root, group.path).iterdir()
    names = sorted((f.name for f in folders if is_zarr(f)), key=lambda name: (len(name), name))
    children = [group[name] for name in names]
    return [
        image for child in children if isinstance(child, zarr.Group) for image in _images(child)
    ]


def _letter(axis: dict[str, Any]) -> str:
    name = str(axis["name"]).upper()
    by_name = name if name in ("T", "C", "Z", "Y", "X") else "Q"
    return {"time": "T", "channel": "C"}.get(axis.get("type", ""), by_name)


def _calibration(multiscale: dict[str, Any], axes: dict[str, Any], letters: str) -> Calibration:
    scale, shift = np.ones(len(letters)), np.zeros(len(letters))
    for holder in (multiscale["datasets"][0], multiscale):
        for transform in holder.get("coordinateTransformations", []):
            scale *= transform.get("scale", 1)
            shift = shift * transform.get("scale", 1) + transform.get("translation", 0)
    steps = dict(zip(letters, abs(scale).tolist(), strict=True))
    unit = length_unit(axes.get("X", {}).get("unit"))
    sizes = {
        letter: convert(size, length_unit(axes[letter].get("unit")), unit)
        for letter in "ZYX"
        if (size := positive(steps.get(letter)))
    }
    origin = {
        letter: convert(
            float(shift[letters.index(letter)]), length_unit(axes[letter].get("unit")), unit
        )
        for letter in sizes
    }
    interval = seconds(steps.get("T"), axes.get("T", {}).get("unit"))
    return Calibration.of(sizes, unit, interval, origin)


def _colour(text: object) -> str:
    return f"#{text}".lower() if re.fullmatch("[0-9a-fA-F]{6}", str(text)) else ""
