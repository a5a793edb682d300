"""Applying an operation to a layer, and making a layer of the result."""

import math
import os
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import psutil
from napari.layers import Image, Labels, Layer

from napari_curvature.engine.arrays import Array, float_dtype
from napari_curvature.engine.checks import check_choice
from napari_curvature.engine.grid import check_axes, check_spacing
from napari_curvature.engine.lineage import Step, histories
from napari_curvature.engine.progress import stage, to_numpy
from napari_curvature.io.opening import read_stack
from napari_curvature.io.saving import save_stack
from napari_curvature.methods.filters.function import Filters
from napari_curvature.methods.maps.kinds import KINDS
from napari_curvature.plugin.appearance import map_style, sample_of
from napari_curvature.plugin.geometry import full_resolution
from napari_curvature.plugin.layout import METADATA_KEY, layout_of
from napari_curvature.plugin.masks import painted_on
from napari_curvature.plugin.source import FORMAT_VERSION, LayerSource, fingerprint
from napari_curvature.recipes.catalogue import OPERATIONS, axes_after, complete

RESULTS_FOLDER = Path("~/napari-curvature-results")
_ENDINGS = {"wmc_flow": "flow", "tc_inpaint": "repaired", "tc_segment": "objects"}
_ENDINGS |= {"tc_denoise": "denoised", "tc_admm": "denoised"}
# Operations hold a few copies, and napari needs room too.
_SHARE_OF_FREE_MEMORY = 0.3


def apply_to_layer(
    layer: Layer,
    operation: str | Callable[..., Any],
    *,
    results_folder: str | os.PathLike[str] = RESULTS_FOLDER,
    **parameters: Any,
) -> Layer:
    """Apply an operation to a napari layer as its widget would.

    Axes and voxel size come from the layer. The new layer lies exactly on it, and has the
    operation and its parameters in `metadata["napari_curvature"]`. Add it with
    `viewer.add_layer`.

    Parameters
    ----------
    layer : napari.layers.Image
        Any image: multiscale, RGB, dask, zarr, xarray, transformed.
    operation : function or str
        Such as `tc_denoise` or `"tc_denoise"`.
    results_folder : path
        Where a result that is too large for memory is written, as OME-Zarr.
    **parameters
        The operation's arguments. `axes` and `spacing` replace the layer's. `mask`, `seeds` and
        `psf` may be layers.

    Returns
    -------
    napari.layers.Image, or napari.layers.Labels for `tc_segment`

    Examples
    --------
    >>> import napari, numpy as np, napari_curvature as nc
    >>> layer = napari.layers.Image(np.eye(16), scale=(0.2, 0.2))
    >>> nc.apply_to_layer(layer, nc.wmc_flow, iterations=3).scale.tolist()
    [0.2, 0.2]
    """
    if not isinstance(layer, Image | Labels):
        raise TypeError(f"layer must be a napari Image layer, got {type(layer).__name__}.")
    name = check_choice("operation", getattr(operation, "__name__", operation), OPERATIONS)
    layout = layout_of(layer)
    if (axes := parameters.pop("axes", None)) is not None:
        layout = replace(layout, axes=check_axes((0,) * len(layout.axes), axes), notes=())
    if (spacing := parameters.pop("spacing", None)) is not None:
        layout = layout.with_spacing(check_spacing(layout.axes, spacing).values())
    source = LayerSource(layer, layout)
    for key, value in parameters.items():
        if isinstance(value, Layer):
            parameters[key] = (
                full_resolution(value) if key == "psf" else painted_on(value, source)()
            )
    return compute_result(source, name, parameters, Path(results_folder)).to_layer()


@dataclass
class Result:
    source: LayerSource
    step: Step
    levels: list[Array]
    metadata: dict[str, Any]
    sample: np.ndarray

    def to_layer(self) -> Layer:
        parameters = self.step["parameters"]
        ending = parameters.get("kind") or _ENDINGS.get(self.step["operation"], "smoothed")
        ending = "deconvolved" if parameters.get("psf") is not None else ending.replace("_", " ")
        common = self.source.placement | {"name": f"{self.source.name} {ending}"}
        common |= {"metadata": {METADATA_KEY: self.metadata}, "multiscale": len(self.levels) > 1}
        data = self.levels if len(self.levels) > 1 else self.levels[0]
        return make_layer(data, self.source, self.step, self.sample, common)


def make_layer(
    data: Any, source: LayerSource, step: Step, sample: np.ndarray, common: dict[str, Any]
) -> Layer:
    if step["operation"] == "tc_segment":
        return Labels(data, **common)
    rgb = bool(getattr(source.layer, "rgb", False))
    layer = Image(data, rgb=rgb, **common, **style_of(source, step, sample))
    layer.colorbar.visible = step["operation"] == "curvature" and not rgb
    return layer


def style_of(source: LayerSource, step: Step, sample: np.ndarray) -> dict[str, Any]:
    if step["operation"] == "curvature":
        kind = step["parameters"]["kind"]
        style = map_style(sample, KINDS[kind].signed, 0.95 if KINDS[kind].reach > 1 else 0.99)
        return style | ({"contrast_limits": (-1, 1)} if kind == "shape_index" else {})
    if not isinstance(source.layer, Image):
        return {}
    names = ("colormap", "contrast_limits", "gamma", "blending")
    return {name: getattr(source.layer, name) for name in names}


def compute_result(
    source: LayerSource, operation: str, parameters: dict[str, Any], folder: Path
) -> Result:
    """In memory if it fits, and otherwise streamed into `folder`."""
    function, layout = OPERATIONS[operation], source.layout
    step = complete(
        function, {name: _frozen(name, v) for name, v in parameters.items()}, **source.grid
    )
    history, axes = source.history(), axes_after(operation, layout.axes)
    recorded: dict[str, Any] = dict(step)
    if _fits_in_memory(source.data):
        loading = 0.1 * isinstance(source.data, da.Array)
        with stage(0, loading):
            image = to_numpy(source.data)
        with stage(loading, 1):
            result = function(image, **step["parameters"])
        levels = [result.view(np.uint8) if result.dtype == bool else result]
    else:
        with stage(0, 0):
            result = function(source.lazy(), **step["parameters"])
        path = _new_path(folder, operation)
        calibration: dict[str, Any] = {"unit": layout.unit, "frame_interval": layout.frame_interval}
        steps = [*history["steps"], step] if history["steps"] else histories.get(result)
        save_stack(path, result, axes=axes, spacing=layout.spacing, steps=steps, **calibration)
        levels, recorded["saved_as"] = list(read_stack(path).levels), str(path)
    sizes = tuple(s for s, letter in zip(layout.sizes, layout.axes, strict=True) if letter in axes)
    metadata = {
        "format_version": FORMAT_VERSION,
        **step,
        "source": history["source"],
        "steps": [*history["steps"], recorded],
        "layout": source.stamp | {"axes": axes, "sizes": sizes},
        "fingerprint": fingerprint(levels[0]),
    }
    sample = sample_of(levels[0], axes) if operation == "curvature" else np.empty(0)
    return Result(source, step, levels, metadata, sample)


def _frozen(name: str, value: Any) -> Any:
    """The record must not change when the user paints on, or replaces a file."""
    if name == "filters" and isinstance(value, str | os.PathLike):
        return Filters.load(value)
    return value.copy() if isinstance(value, np.ndarray) else value


def _fits_in_memory(image: Array) -> bool:
    needed = math.prod(image.shape) * float_dtype(image.dtype).itemsize
    needed += int(image.nbytes) * isinstance(image, da.Array)
    return needed < _SHARE_OF_FREE_MEMORY * psutil.virtual_memory().available


def _new_path(folder: Path, operation: str) -> Path:
    folder = folder.expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    return folder / f"{time.strftime('%Y%m%d-%H%M%S')}-{operation}-{uuid.uuid4().hex[:4]}.ome.zarr"
