"""The JSON note in a saved file: what made it, and the axes that it was saved with."""

import dataclasses
import json
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import Any

import numpy as np

from napari_curvature.engine.lineage import Step

SOFTWARE = "napari-curvature"
FORMAT_VERSION = 1


def make_record(steps: Sequence[Step], **layout: Any) -> dict[str, Any]:
    header = {"software": SOFTWARE, "version": version(SOFTWARE), "format_version": FORMAT_VERSION}
    return header | _plain({"steps": steps, **layout})


def parse_record(stored: object) -> dict[str, Any] | None:
    """The record in a file's description, unless that is some other program's."""
    try:
        record = json.loads(stored) if isinstance(stored, str) else stored
    except ValueError:
        return None
    return record if isinstance(record, dict) and record.get("software") == SOFTWARE else None


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if dataclasses.is_dataclass(value):
        return _plain(vars(value))
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if hasattr(value, "shape"):
        # Spacings and small kernels are worth keeping; masks are only described.
        if isinstance(value, np.ndarray | np.generic) and value.size <= 1024:
            return value.tolist()
        return {"shape": list(value.shape), "dtype": str(value.dtype)}
    return value if isinstance(value, str | int | float | None) else repr(value)
