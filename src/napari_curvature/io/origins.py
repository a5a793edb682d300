"""Which files an array reads from, so that a save never replaces its own input."""

import itertools
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import dask.array as da
import numpy as np
from dask.base import tokenize

from napari_curvature.engine.views import Pixels

# Listing all chunks of a terabyte would take minutes on a network drive.
_MOST_STAMPED = 20_000


def name_for(files: Sequence[Path], *selection: object) -> str:
    """A dask name for pixels from `files`, which changes whenever one of them does."""
    stamps = [
        (str(path), *stamp_of(path))
        for file in files
        for path in itertools.islice(_walk(file), _MOST_STAMPED)
    ]
    return f"stack-{tokenize(stamps, selection)}"


def stamp_of(path: Path) -> tuple[int, int]:
    """The size and time of change, by which a reader notices that its file is another."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def as_url(path: str | os.PathLike[str]) -> str | None:
    """`path` if it is a URL, whose double slash `pathlib` may have made single."""
    match = re.fullmatch(r"(https?|s3|gs|gcs|az|abfs):/+(.+)", os.fspath(path).replace("\\", "/"))
    return match and f"{match[1]}://{match[2].rstrip('/')}"


def _walk(path: Path) -> Iterator[Path]:
    if not path.is_dir():
        yield path
    for folder, subfolders, names in os.walk(path):
        subfolders.sort()
        yield from (Path(folder, name) for name in sorted(names))


def files_behind(stored: object) -> list[Path]:
    if isinstance(stored, da.Array):
        layers = stored.dask.layers
        held = [layer[name] for name, layer in layers.items() if name.startswith("original-")]
        held += [getattr(layer, "source", None) for layer in layers.values()]
        return list(dict.fromkeys(path for one in held for path in files_behind(one)))
    if isinstance(stored, Pixels):
        return [*getattr(stored, "files", ()), *files_behind(getattr(stored, "source", None))]
    while isinstance(stored, np.ndarray) and isinstance(stored.base, np.ndarray):
        stored = stored.base
    if isinstance(stored, np.memmap) and stored.filename:
        return [Path(stored.filename)]
    root = getattr(getattr(stored, "store", None), "root", None)
    return [Path(root, getattr(stored, "path", ""))] if isinstance(root, Path) else []


def check_not_input(path: Path, inputs: Sequence[Path]) -> None:
    target = path.resolve()
    for source in map(Path.resolve, inputs):
        same = target.exists() and source.exists() and target.samefile(source)
        if same or target.is_relative_to(source) or source.is_relative_to(target):
            raise ValueError(
                f"Saving to {path} would change the input {source}: pick another name."
            )
