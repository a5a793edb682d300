"""Which reader a file goes to."""

import re
from collections.abc import Callable
from pathlib import Path

from napari_curvature.io.contents import Contents
from napari_curvature.io.instruments.bioio import read_with_bioio
from napari_curvature.io.instruments.czi import read_czi
from napari_curvature.io.instruments.lif import read_lif
from napari_curvature.io.instruments.mrc import read_mrc
from napari_curvature.io.instruments.nd2 import read_nd2
from napari_curvature.io.picture_reader import read_picture
from napari_curvature.io.tiff.reader import read_tiff

TIFF_SUFFIXES = (".tif", ".tiff", ".btf", ".tf8", ".lsm", ".stk")
PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg")
_READERS: dict[str, Callable[[Path, int], Contents]] = {
    **dict.fromkeys(TIFF_SUFFIXES, read_tiff),
    **dict.fromkeys(PICTURE_SUFFIXES, read_picture),
    **dict.fromkeys((".mrc", ".mrcs", ".rec", ".st", ".ali", ".map"), read_mrc),
    **{".nd2": read_nd2, ".czi": read_czi, ".lif": read_lif},
}
SUFFIXES = tuple(_READERS)


def read_file(path: Path, series: int) -> Contents:
    with path.open("rb") as file:
        start = file.read(4)
    if not start:
        raise ValueError("it is empty.")
    tiff = start in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
    reader = _READERS.get(path.suffix.lower(), read_tiff if tiff else read_with_bioio)
    return reader(path, series)


def files_in(folder: Path, suffixes: tuple[str, ...] = SUFFIXES) -> list[Path]:
    """In natural order, 2 before 10, without the hidden files that macOS leaves."""
    paths = [p for p in folder.iterdir() if p.suffix.lower() in suffixes and p.name[0] != "."]
    return sorted(paths, key=_natural)


def _natural(path: Path) -> list[str | int]:
    parts = re.split(r"(\d+)", path.name.lower())
    return [int(part) if number % 2 else part for number, part in enumerate(parts)]
