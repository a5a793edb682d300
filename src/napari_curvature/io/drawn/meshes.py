"""Triangle meshes as files. Vertices are z, y, x here, and x, y, z in the file."""

import importlib
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_curvature.io.draft import draft_file

WRITTEN_ENDINGS = (".ply", ".vtk")
MESH_SUFFIXES = (*WRITTEN_ENDINGS, ".obj", ".stl")


class MeshFile(NamedTuple):
    vertices: np.ndarray
    faces: np.ndarray
    values: dict[str, np.ndarray]
    """A number for each vertex, by name."""


def save_mesh(
    path: str | os.PathLike[str],
    vertices: np.ndarray,
    faces: np.ndarray,
    values: Mapping[str, np.ndarray],
    *,
    overwrite: bool = False,
) -> Path:
    """Write binary PLY or VTK. Names keep their ASCII letters and digits, as the formats need."""
    import meshio

    path = Path(path).expanduser()
    ending = _ending(path, WRITTEN_ENDINGS)
    columns: dict[str, np.ndarray] = {}
    for name, column in values.items():
        column = np.asarray(column)
        if column.shape != (len(vertices),):
            raise ValueError(f"{name!r} has shape {column.shape}: give one value for each vertex.")
        word = re.sub(r"\W", "_", name, flags=re.ASCII) or "_"
        while word in columns or word in ("x", "y", "z"):
            word += "_"
        # PLY has no integers of 64 bits.
        whole = column.dtype.kind in "biu" and (abs(column.astype(float)) < 2**31).all()
        columns[word] = column.astype(np.int32 if whole else float)
    points = np.ascontiguousarray(np.asarray(vertices, float)[:, ::-1])
    mesh = meshio.Mesh(points, [("triangle", np.asarray(faces, np.int32))], point_data=columns)
    with draft_file(path, overwrite) as draft:
        # Programs built on VTK before version 9 cannot read the newer layout.
        meshio.write(draft, mesh, "ply" if ending == ".ply" else "vtk42")
    return path


def read_mesh(path: str | os.PathLike[str]) -> MeshFile:
    """Read PLY, VTK, OBJ or STL. Larger polygons are cut into triangles."""
    path = Path(path).expanduser()
    ending = _ending(path, MESH_SUFFIXES)
    if not path.is_file():
        raise FileNotFoundError(f"{path} does not exist.")
    if ending == ".ply":
        _check_ply_header(path)
    # meshio's general reader ends the process when it meets a damaged file.
    reader = importlib.import_module(f"meshio{ending}")
    try:
        # Its test for binary STL overflows on text.
        with np.errstate(over="ignore"):
            mesh = reader.read(str(path))
    except Exception as error:
        cause = str(error) or "it is damaged"
        raise ValueError(f"Cannot read {path} as a mesh: {cause}") from error
    polygons = [c.data for c in mesh.cells if c.type in ("triangle", "quad", "polygon") and len(c)]
    if not polygons or mesh.points.ndim != 2 or mesh.points.shape[1] < 3:
        raise ValueError(f"{path} holds no triangles or polygons in 3D, so it is no surface.")
    fans = [corners[:, [0, k - 1, k]] for corners in polygons for k in range(2, corners.shape[1])]
    faces = np.concatenate(fans).astype(np.int64)
    if faces.min() < 0 or faces.max() >= len(mesh.points):
        raise ValueError(f"Cannot read {path} as a mesh: its faces name vertices that it lacks.")
    values = {
        name: column.ravel().astype(column.dtype.newbyteorder("="))
        for name, column in mesh.point_data.items()
        if column.size == len(mesh.points)
    }
    return MeshFile(mesh.points[:, 2::-1].astype(float), faces, values)


def _ending(path: Path, known: tuple[str, ...]) -> str:
    if path.suffix.lower() not in known:
        raise ValueError(f"The name {path.name!r} must end in one of {', '.join(known)}.")
    return path.suffix.lower()


def _check_ply_header(path: Path) -> None:
    """meshio would wait for ever for the rest of a header that is cut short."""
    with path.open("rb") as file:
        if not any(line.strip() == b"end_header" for line in file):
            raise ValueError(f"Cannot read {path} as a mesh: it has no complete PLY header.")
