"""ImageJ's regions of interest.

Points here are y and x in pixels, with whole numbers at the pixels' centres. ImageJ puts whole
numbers at their corners for areas, and at their centres for lines and points.
"""

import os
import re
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_curvature.io.draft import draft_file

_AREAS = ("polygon", "rectangle", "ellipse")
# ImageJ's names for a position along each axis.
_POSITIONS = {"T": "t_position", "Z": "z_position", "C": "c_position"}
_LARGEST_ENTRY = 2**26


class Roi(NamedTuple):
    points: np.ndarray
    shape_type: str
    """As in napari: "polygon", "path", "line", "rectangle" or "ellipse"; or "points"."""
    position: Mapping[str, int]
    """From 0, along those of T, Z and C that it names. Q is the slice of a plain stack."""
    name: str


def save_rois(
    path: str | os.PathLike[str], rois: Iterable[Roi], *, overwrite: bool = False
) -> Path:
    """Write polygons and paths as a zip file for ImageJ's ROI Manager."""
    path = Path(path).expanduser()
    if path.suffix.lower() != ".zip":
        raise ValueError(f"The name {path.name!r} must end in .zip.")
    taken: set[str] = set()
    with (
        draft_file(path, overwrite) as draft,
        zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        for number, roi in enumerate(rois, 1):
            # A name must not become a path when someone unpacks the file.
            entry = re.sub(r"[^\w-]", "_", roi.name)[:100] or "roi"
            while entry.lower() in taken:
                entry += f"-{number}"
            taken.add(entry.lower())
            archive.writestr(f"{entry}.roi", _encoded(roi))
    return path


def read_rois(path: str | os.PathLike[str]) -> list[Roi]:
    """Read a .roi or .zip file. A composite region gives a polygon for each of its outlines."""
    import roifile

    path = Path(path).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"{path} does not exist.")
    try:
        rois = [
            roi
            for name, data in _entries(path)
            for roi in _decoded(roifile.ImagejRoi.frombytes(data), name)
        ]
    except Exception as error:
        raise ValueError(f"Cannot read {path} as ImageJ ROIs: {error}") from error
    if not rois:
        raise ValueError(f"{path} holds no ImageJ ROIs.")
    return rois


def _entries(path: Path) -> Iterable[tuple[str, bytes]]:
    if path.suffix.lower() != ".zip":
        yield path.stem, path.read_bytes()
        return
    with zipfile.ZipFile(path) as archive:
        for entry in archive.infolist():
            name = Path(entry.filename)
            # macOS adds a hidden twin of each file.
            if name.suffix.lower() == ".roi" and not name.name.startswith("._"):
                if entry.file_size > _LARGEST_ENTRY:
                    raise ValueError(f"{entry.filename} is too large to be one")
                yield name.stem, archive.read(entry)


def _encoded(roi: Roi) -> bytes:
    import roifile

    if roi.shape_type not in ("polygon", "path"):
        raise ValueError(f"Only polygons and paths can be saved, got {roi.shape_type!r}.")
    closed = roi.shape_type == "polygon"
    points = (np.asarray(roi.points)[:, ::-1] + 0.5 * closed).astype(np.float32)
    if not ((points >= -5000) & (points <= 60_000)).all():
        raise ValueError(f"{roi.name} lies beyond the 60,000 pixels that an ImageJ ROI can reach.")
    encoded = roifile.ImagejRoi.frompoints(points, name=roi.name)
    encoded.roitype = roifile.ROI_TYPE.POLYGON if closed else roifile.ROI_TYPE.POLYLINE
    if len(roi.position) == 1:
        # ImageJ places a region in a plain stack by this number alone.
        encoded.position = next(iter(roi.position.values())) + 1
    for letter in roi.position.keys() & _POSITIONS:
        setattr(encoded, _POSITIONS[letter], roi.position[letter] + 1)
    return encoded.tobytes()


def _decoded(roi: Any, entry: str) -> list[Roi]:
    position = {a: getattr(roi, name) - 1 for a, name in _POSITIONS.items() if getattr(roi, name)}
    if not position and roi.position:
        position = {"Q": roi.position - 1}
    kind = roi.roitype.name
    if roi.composite:
        shape_type, outlines = "polygon", roi.coordinates(multi=True)
    elif kind in ("RECT", "OVAL"):
        shape_type = "rectangle" if kind == "RECT" else "ellipse"
        box = roi.left, roi.top, roi.right, roi.bottom
        if roi.widthd and roi.heightd:
            box = roi.xd, roi.yd, roi.xd + roi.widthd, roi.yd + roi.heightd
        outlines = [np.take(box, [[0, 1], [2, 1], [2, 3], [0, 3]])]
    else:
        lines = {"LINE": "line", "POINT": "points"}
        lines |= dict.fromkeys(["POLYLINE", "FREELINE", "ANGLE"], "path")
        shape_type, outlines = lines.get(kind, "polygon"), [roi.coordinates()]
    shift = 0.5 * (shape_type in _AREAS)
    return [
        Roi(np.array(points, float)[:, ::-1] - shift, shape_type, position, roi.name or entry)
        for points in outlines
        if len(points)
    ]
