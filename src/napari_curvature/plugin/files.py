"""napari's reader and writer."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import napari
from napari.layers import Layer
from napari.utils.notifications import show_warning

from napari_curvature.io.opening import read_stack
from napari_curvature.io.saving import save_stack
from napari_curvature.io.tiff_reader import SUFFIXES, files_in
from napari_curvature.io.zarr_reader import is_zarr
from napari_curvature.plugin.samples import LayerData
from napari_curvature.plugin.stacks import layer_data, layer_to_stack


def get_reader(path: str | list[str]) -> Callable[..., list[LayerData]] | None:
    paths = [Path(one) for one in ([path] if isinstance(path, str | os.PathLike) else path)]
    if len(paths) != 1:
        return None
    if paths[0].is_dir():
        return read_layers if is_zarr(paths[0]) or files_in(paths[0]) else None
    return read_layers if paths[0].suffix.lower() in SUFFIXES else None


def read_layers(path: str | list[str]) -> list[LayerData]:
    """A layer per channel. A window asks which series to open; a script gets the first."""
    file = Path(path if isinstance(path, str | os.PathLike) else path[0]).resolve()
    stack = read_stack(file)
    series = _ask_for_series(file, stack.series_count) if stack.series_count > 1 else None
    stack = read_stack(file, series) if series is not None else stack
    if stack.notes:
        show_warning(f"{file.name}: {' '.join(stack.notes)} Correct it under Axes and voxel size.")
    opened = {"path": str(file)} | ({} if series is None else {"series": series})
    return layer_data(stack, file.name.split(".")[0], opened)


def _ask_for_series(file: Path, count: int) -> int | None:
    from qtpy.QtWidgets import QApplication, QInputDialog

    application: Any = QApplication.instance()
    # Only a running event loop means that someone is there to answer.
    thread = application.thread() if application else None
    if thread is None or not thread.loopLevel():
        return None
    question = f"The file holds {count} images. Which one, from 0?"
    return QInputDialog.getInt(None, file.name, question, 0, 0, count - 1)[0]


def write_layer(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """napari's dialog has asked before it passes an existing path."""
    viewer = napari.current_viewer()
    live = [layer for layer in (viewer.layers if viewer else []) if layer.data is data]
    kind = "image" if "rgb" in attributes else "labels"
    layer = live[0] if live else Layer.create(data, attributes, kind)
    save_stack(path, layer_to_stack(layer), overwrite=True)
    return [path]
