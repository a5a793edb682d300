"""napari's reader and writer."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import napari
import numpy as np
from napari.layers import Layer
from napari.utils.notifications import show_warning

from napari_curvature.engine.arrays import source_of, wrap_source
from napari_curvature.engine.views import View
from napari_curvature.io.opening import Stack, read_stack
from napari_curvature.io.saving import save_stack
from napari_curvature.io.tiff_reader import SUFFIXES, files_in
from napari_curvature.io.units import LENGTHS
from napari_curvature.io.zarr_reader import is_zarr
from napari_curvature.methods.maps.kinds import KINDS
from napari_curvature.plugin.appearance import intensity_limits, map_style, sample_of
from napari_curvature.plugin.layout import METADATA_KEY, Layout, layout_of, napari_units, stamp
from napari_curvature.plugin.samples import LayerData
from napari_curvature.plugin.source import FORMAT_VERSION, fingerprint

_CHANNEL_COLOURS = ("magenta", "green", "cyan", "yellow", "red", "blue")
_MOST_CHANNEL_LAYERS = 64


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
    count = stack.data.shape[stack.axes.index("C")] if "C" in stack.axes else 0
    opened = partial(_layer, file, series)
    if not 0 < count <= _MOST_CHANNEL_LAYERS:
        return [opened(None, stack, {})]
    looks = [{"colormap": colour, "blending": "additive"} for colour in _CHANNEL_COLOURS]
    return [
        opened(c, read_stack(file, series, c), looks[c % len(looks)] if count > 1 else {})
        for c in range(count)
    ]


def _ask_for_series(file: Path, count: int) -> int | None:
    from qtpy.QtWidgets import QApplication, QInputDialog

    application: Any = QApplication.instance()
    # Only a running event loop means that someone is there to answer.
    thread = application.thread() if application else None
    if thread is None or not thread.loopLevel():
        return None
    question = f"The file holds {count} images. Which one, from 0?"
    return QInputDialog.getInt(None, file.name, question, 0, 0, count - 1)[0]


def _layer(
    file: Path, series: int | None, channel: int | None, stack: Stack, look: dict[str, Any]
) -> LayerData:
    levels, layout = list(stack.levels), Layout.of_stack(stack)
    colours = layout.axes.find("S")
    rgb = colours >= 0 and stack.data.shape[colours] in (3, 4)
    origin = {"path": str(file), "series": series, "channel": channel}
    source: dict[str, Any] = {name: value for name, value in origin.items() if value is not None}
    if rgb and colours != len(layout.axes) - 1:
        order = [*(dim for dim in range(len(layout.axes)) if dim != colours), colours]
        views = [View(source_of(level) or level, order) for level in levels]
        levels = [
            wrap_source(view, "auto", f"{level.name}-rgb")
            for view, level in zip(views, levels, strict=True)
        ]
        moved = "".join(layout.axes[dim] for dim in order)
        layout = replace(layout, axes=moved, sizes=tuple(layout.sizes[dim] for dim in order))
        source["order"] = order
    shown = layout.axes[: len(layout.axes) - rgb]
    names = stack.channel_names or (f"channel {channel}",)
    scale = layout.sizes[: len(shown)]
    units = napari_units(shown, layout.unit)
    arguments = {
        "name": f"{file.name.split('.')[0]} {names[0]}" if look else file.name.split(".")[0],
        "scale": scale,
        "units": units,
        "axis_labels": tuple(shown),
        "multiscale": len(levels) > 1,
        "metadata": {
            METADATA_KEY: {
                "format_version": FORMAT_VERSION,
                "source": source,
                "steps": [],
                "layout": vars(layout) | {"valid_for": stamp(scale, shown, units)},
                "fingerprint": fingerprint(levels[0]),
            }
        },
    }
    data = levels if len(levels) > 1 else levels[0]
    last = ((stack.record or {}).get("steps") or [{}])[-1]
    if last.get("operation") == "tc_segment" and stack.data.dtype.kind in "iu":
        return data, arguments, "labels"
    sample = sample_of(levels[-1], layout.axes)
    kind = KINDS.get(last.get("parameters", {}).get("kind"))
    limits = (0, 255) if rgb and sample.dtype == np.uint8 else intensity_limits(sample)
    look = map_style(sample, kind.signed) if kind else look | {"contrast_limits": limits}
    return data, arguments | look | {"rgb": rgb}, "image"


def write_layer(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """napari's dialog has asked before it passes an existing path."""
    viewer = napari.current_viewer()
    live = [layer for layer in (viewer.layers if viewer else []) if layer.data is data]
    kind = "image" if "rgb" in attributes else "labels"
    layout = layout_of(live[0] if live else Layer.create(data, attributes, kind))
    array = data[0] if attributes.get("multiscale") else data
    steps = attributes["metadata"].get(METADATA_KEY, {}).get("steps")
    if kind == "labels" and path.lower().endswith(".zarr"):
        # A pyramid of 32-bit integers is not averaged.
        array = (
            array.astype(np.promote_types(array.dtype, np.uint32))
            if array.dtype.itemsize < 4
            else array
        )
    save_stack(
        path,
        array,
        axes=layout.axes,
        spacing=layout.spacing,
        unit=layout.unit if layout.unit in LENGTHS else None,
        frame_interval=layout.frame_interval,
        overwrite=True,
        steps=[{"operation": s["operation"], "parameters": s["parameters"]} for s in steps]
        if steps
        else None,
    )
    return [path]
