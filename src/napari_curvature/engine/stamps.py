"""Names for stored pixels, which are the same in every process until the files change."""

import itertools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from dask.base import tokenize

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


def _walk(path: Path) -> Iterator[Path]:
    if not path.is_dir():
        yield path
    for folder, subfolders, names in os.walk(path):
        subfolders.sort()
        yield from (Path(folder, name) for name in sorted(names))


def folder_of(stored: object) -> Path | None:
    """Where a zarr array lies, if on a disk."""
    store: Any = getattr(stored, "store", None)
    on_disk = "file" in getattr(getattr(store, "fs", None), "protocol", ())
    root = Path(store.path) if on_disk else getattr(store, "root", None)
    return Path(root, getattr(stored, "path", "")).resolve() if isinstance(root, Path) else None


def name_of_zarr(stored: object) -> str | None:
    """None unless all its files can be stamped, since its owner may write to any of them."""
    folder = folder_of(stored)
    if folder is None or next(itertools.islice(_walk(folder), _MOST_STAMPED, None), None):
        return None
    return name_for([folder], getattr(stored, "chunks", None))
