"""Saving a table as CSV."""

from pathlib import Path
from typing import Any

from napari_curvature.io.draft import draft_file

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def save_table(path: Path, table: Any, overwrite: bool) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = table.select_dtypes(exclude=["number", "bool"]).columns
    safe = table.assign(**{name: table[name].map(_as_text) for name in text})
    with draft_file(path, overwrite) as draft:
        safe.to_csv(draft, index=False, encoding="utf-8")


def _as_text(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
