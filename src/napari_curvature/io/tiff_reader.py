"""The contents of a TIFF file, or of a folder of them."""

import re
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import tifffile

from napari_curvature.engine.arrays import Source
from napari_curvature.engine.grid import Region
from napari_curvature.engine.views import Pixels
from napari_curvature.io.contents import Contents, check_series
from napari_curvature.io.record import parse_record
from napari_curvature.io.tiff_calibration import read_calibration
from napari_curvature.io.tiff_damage import check_claimed_planes, check_extent, refusing_damage
from napari_curvature.io.tiff_pixels import TiffPixels
from napari_curvature.stack.units import finite

SUFFIXES = (".tif", ".tiff", ".btf", ".tf8", ".lsm", ".stk")


def read_tiff(path: Path, series: int = 0) -> Contents:
    if not path.stat().st_size:
        raise ValueError("it is empty.")
    with refusing_damage(), tifffile.TiffFile(path) as tiff:
        images = _ome_images(tiff)
        whole = [i for i, one in enumerate(tiff.series) if not (i and one.keyframe.is_reduced)]
        if not whole:
            raise ValueError("it holds no image.")
        check_series(series, len(whole))
        number = whole[series]
        chosen = tiff.series[number]
        image = images[min(number, len(images) - 1)] if images else None
        for level in chosen.levels:
            check_extent(level)
        pixels = None if image is None else image.find("{*}Pixels")
        calibration, notes = read_calibration(tiff, pixels)
        pages = [chosen.keyframe] if chosen.dataoffset is not None else list(chosen)
        if lost := sum(page is None for page in pages):
            if not chosen.is_multifile and chosen.kind != "mmstack":
                raise ValueError(f"{lost} of the {len(pages)} planes in its header are missing.")
            notes[f"{lost} of its {len(pages)} planes are missing, and read as 0."] = ""
        files = {path} | {Path(page.parent.filehandle.path) for page in pages if page is not None}
        description = (tiff.imagej_metadata or {}).get("Info")
        names, luts = [], (tiff.imagej_metadata or {}).get("LUTs", [])
        colours = [f"#{bytes(lut[:, -1]).hex()}" for lut in np.reshape(luts, (-1, 3, 256))]
        if image is not None:
            description = image.findtext("{*}Description")
            channels = image.findall(".//{*}Channel")
            names = [channel.get("Name", "") for channel in channels]
            colours = [_ome_colour(channel.get("Color")) for channel in channels]
        return Contents(
            [TiffPixels(path, level, (number, i)) for i, level in enumerate(chosen.levels)],
            chosen.axes.replace("I", "Q"),
            calibration,
            sorted(files),
            len(whole),
            names,
            colours,
            notes,
            parse_record(description),
        )


def _ome_colour(rgba: str | None) -> str:
    return "" if rgba is None else f"#{int(finite(rgba)) >> 8 & 0xFFFFFF:06x}"


def _ome_images(tiff: tifffile.TiffFile) -> list[ElementTree.Element]:
    if not tiff.ome_metadata:
        return []
    try:
        root = ElementTree.fromstring(tiff.ome_metadata)
    except ElementTree.ParseError:
        return []
    for pixels in root.iterfind(".//{*}Pixels"):
        check_claimed_planes(pixels, tiff.filehandle.size)
    return root.findall("{*}Image")


def files_in(folder: Path, suffixes: tuple[str, ...] = SUFFIXES) -> list[Path]:
    """In natural order, 2 before 10, without the hidden files that macOS leaves."""
    paths = [p for p in folder.iterdir() if p.suffix.lower() in suffixes and p.name[0] != "."]
    return sorted(paths, key=_natural)


def _natural(path: Path) -> list[str | int]:
    parts = re.split(r"(\d+)", path.name.lower())
    return [int(part) if number % 2 else part for number, part in enumerate(parts)]


def read_folder(folder: Path, series: int) -> Contents:
    paths = files_in(folder)
    if not paths:
        raise ValueError("the folder holds neither TIFF files nor an OME-Zarr image.")
    parts: list[Contents] = []
    for path in paths:
        try:
            part = read_tiff(path, series)
        except Exception as error:
            raise ValueError(f"{path.name}: {error}") from error
        # One file of a multi-file OME-TIFF describes them all.
        if len(part.files) >= len(paths) and set(part.files) >= set(paths):
            return part
        parts.append(part)
    kinds = [f"{part.levels[0].shape} {part.levels[0].dtype}" for part in parts]
    for path, kind in zip(paths, kinds, strict=True):
        if kind != kinds[0]:
            raise ValueError(f"{path.name} is {kind}, but {paths[0].name} is {kinds[0]}.")
    pile = _Pile([part.levels[0] for part in parts])
    return replace(parts[0], levels=[pile], axes="Q" + parts[0].axes, files=paths, record=None)


class _Pile(Pixels):
    def __init__(self, parts: list[Source]) -> None:
        self.parts, self.shape, self.dtype = parts, (len(parts), *parts[0].shape), parts[0].dtype

    def read(self, region: Region) -> np.ndarray:
        return np.stack([part[region[1:]] for part in self.parts[region[0]]])
