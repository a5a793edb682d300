"""The axes and voxel size of an array, as ilastik, PlantSeg, Fiji and xarray note them."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_curvature.engine.arrays import Source
from napari_curvature.engine.views import View
from napari_curvature.io.contents import Contents
from napari_curvature.stack.calibration import Calibration
from napari_curvature.stack.names import named_axes
from napari_curvature.stack.units import positive

_MOST_COLOURS = 4
_NAMES_OF_LABELS = ("label", "labels", "mask", "masks", "segmentation")


def is_image(array: Any) -> bool:
    return len(array.shape or ()) >= 2 and 0 not in array.shape and array.dtype.kind in "biuf"


def guessed_axes(shape: Sequence[int]) -> str:
    """No image is four pixels wide and many high: such a last axis holds its channels."""
    colours = len(shape) > 2 and shape[-1] <= _MOST_COLOURS < min(shape[-3:-1])
    return ("YXC" if colours else "YX").rjust(len(shape), "Q")


def stated_axes(ndim: int, attributes: Mapping[str, Any]) -> str:
    names = attributes.get("_ARRAY_DIMENSIONS", attributes.get("DIMENSION_LABELS", ()))
    try:
        tags = attributes["axistags"]
        tags = json.loads(tags) if isinstance(tags, str | bytes) else tags
        names = [axis["key"] for axis in tags["axes"]]
    except (KeyError, TypeError, ValueError):
        pass
    names = [name.decode() if isinstance(name, bytes) else str(name) for name in names]
    return (named_axes(names) or "") if len(names) == ndim else ""


def array_contents(
    pixels: Source,
    attributes: Mapping[str, Any],
    files: list[Path],
    names: Sequence[str] = ("",),
    series: int = 0,
) -> Contents:
    """`names` are those of all arrays in the file, of which this is number `series`."""
    stated, notes = stated_axes(pixels.ndim, attributes), {}
    axes = stated or guessed_axes(pixels.shape)
    steps = [positive(size) for size in np.ravel(attributes.get("element_size_um", ()))]
    sizes = dict(zip("XYZ", reversed(steps), strict=False))
    if not stated and axes.endswith("C"):
        notes[f"Its last axis, of length {pixels.shape[-1]}, is taken as channels."] = "axes"
    if not stated and sizes.get("Z"):
        axes = axes.replace("QY", "ZY")
    # ilastik writes all five axes, whatever the image has.
    padded = stated and "axistags" in attributes
    dims = [d for d, a in enumerate(axes) if not padded or a in "YX" or pixels.shape[d] > 1]
    return Contents(
        [pixels if len(dims) == len(axes) else View(pixels, dims)],
        "".join(axes[dim] for dim in dims),
        Calibration.of(sizes, "um" if sizes.get("X") else None),
        files,
        len(names),
        notes=notes,
        is_labels=names[series].rpartition("/")[2].lower() in _NAMES_OF_LABELS
        and pixels.dtype.kind in "iu",
        series_names=list(names),
    )
