"""Saving a table as CSV."""

import os
from pathlib import Path
from typing import Any

from napari_curvature.io.draft import draft_file

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def save_table(
    path: str | os.PathLike[str],
    table: Any,
    *,
    decimal_comma: bool = False,
    overwrite: bool = False,
) -> Path:
    """Write a table as CSV that a spreadsheet opens rightly, and return its path.

    Text that a spreadsheet would run as a formula gets a leading apostrophe.

    Parameters
    ----------
    path : str or path
        `.csv` is added if it has no ending.
    table : pandas.DataFrame
    decimal_comma : bool
        Write `1,5;2,5` for `1.5,2.5`, as Excel expects in much of the world.
    overwrite : bool
        Replace an existing file.
    """
    path = Path(path).expanduser()
    path = path if path.suffix else path.with_suffix(".csv")
    text = table.select_dtypes(exclude=["number", "bool"]).columns
    safe = table.assign(**{name: table[name].map(_as_text) for name in text})
    safe = safe.rename(columns=_as_text)
    words = [*table.columns, *(word for name in text for word in table[name].unique())]
    # Excel needs the mark to read UTF-8. Some other readers stumble on it, so ASCII goes without.
    encoding = "utf-8" if all(str(word).isascii() for word in words) else "utf-8-sig"
    style = {"sep": ";", "decimal": ","} if decimal_comma else {}
    with draft_file(path, overwrite) as draft:
        safe.to_csv(draft, index=False, encoding=encoding, **style)
    return path


def _as_text(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
