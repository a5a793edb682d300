"""Opening a file lazily, with its axes and calibration."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import dask.array as da

from napari_curvature.engine.arrays import Source, wrap_source
from napari_curvature.engine.checks import check_count, check_number
from napari_curvature.engine.grid import SPATIAL_AXES, Spacing, check_axes, check_spacing
from napari_curvature.engine.lineage import histories
from napari_curvature.engine.views import View
from napari_curvature.io.contents import Contents
from napari_curvature.io.layout import as_saved
from napari_curvature.io.origins import name_for
from napari_curvature.io.tiff_calibration import plausible
from napari_curvature.io.tiff_reader import read_folder, read_tiff
from napari_curvature.io.units import length_unit, shown
from napari_curvature.io.zarr_reader import is_zarr, read_zarr

_LONGEST_CHUNK = 4096


@dataclass(frozen=True)
class Stack:
    """A lazily opened image, as `open_stack` returns it.

    Attributes
    ----------
    data : dask array
        The pixels at full resolution.
    axes : str
        A letter per dimension.
    spacing : tuple of float
        The voxel size along each of Z, Y and X, in the order of `axes`.
    unit : str or None
        Such as `"um"` or `"nm"`. None for pixels.
    frame_interval : float or None
        In seconds.
    levels : tuple of dask arrays
        `data`, and the file's smaller copies of it.
    channel_names : tuple of str
        Empty if the file names no channels.
    series_count : int
        How many images the file holds.
    notes : tuple of str
        What the file leaves open, and what was assumed instead.
    record : dict or None
        For a file from `save_stack`: the package `version` and the `steps` that made it.
    """

    data: da.Array
    axes: str
    spacing: tuple[float, ...]
    unit: str | None
    frame_interval: float | None
    levels: tuple[da.Array, ...] = field(repr=False)
    channel_names: tuple[str, ...]
    series_count: int
    notes: tuple[str, ...]
    record: dict[str, Any] | None = field(repr=False)


def open_stack(
    path: str | os.PathLike[str],
    *,
    series: int | None = None,
    channel: int | None = None,
    axes: str | None = None,
    spacing: Spacing = None,
    unit: str | None = None,
    frame_interval: float | None = None,
) -> Stack:
    """Open a TIFF file, a folder of numbered TIFF files or an OME-Zarr folder, reading no pixels.

    Whatever has to be assumed, such as the meaning of an unnamed axis, is in `Stack.notes` and
    is given as a warning, unless an argument settles it.

    Parameters
    ----------
    path : str or path
        ImageJ, OME, BigTIFF, LSM, Micro-Manager, MetaMorph or plain TIFF; OME-Zarr 0.4 or 0.5.
    series : int, optional
        Which image of a file that holds several, from 0.
    channel : int, optional
        Open only this channel, from 0, without its axis.
    axes, spacing, unit, frame_interval : optional
        Replace what the file says. `axes` has a letter for each of the file's dimensions.

    Returns
    -------
    Stack

    Raises
    ------
    FileNotFoundError, ValueError
        Naming the file, if it is missing, or is empty, damaged or no image.
    """
    stack = read_stack(path, series, channel, axes, spacing, unit, frame_interval)
    for note in stack.notes:
        warnings.warn(f"{path}: {note}", stacklevel=2)
    return stack


def read_stack(
    path: str | os.PathLike[str],
    series: int | None = None,
    channel: int | None = None,
    axes: str | None = None,
    spacing: Spacing = None,
    unit: str | None = None,
    frame_interval: float | None = None,
) -> Stack:
    """`open_stack` for callers that show the notes themselves."""
    contents = _read(Path(path).expanduser().resolve(), check_count("series", series or 0))
    levels, notes = contents.levels, contents.notes
    if series is None and contents.series_count > 1:
        notes.append(f"It holds {contents.series_count} images (series). The first is used.")
    axes = check_axes(levels[0].shape, axes if axes is not None else _name_axes(contents))
    if spacing is None:
        sizes = _voxel_sizes(contents, axes)
    else:
        sizes = check_spacing(axes, spacing)
        notes[:] = [note for note in notes if "pixel size" not in note]
    channels = levels[0].shape[axes.index("C")] if "C" in axes else 1
    names = contents.channel_names
    names = names if len(names) == channels and any(names) else []
    if channel is not None:
        if check_count("channel", channel) >= channels:
            raise ValueError(f"channel={channel} does not exist: {path} has {channels}, from 0.")
        kept = [dim for dim, letter in enumerate(axes) if letter != "C"]
        levels = [View(level, kept, {axes.find("C"): channel}) for level in levels]
        axes, names = axes.replace("C", ""), names[channel : channel + 1]
    name = name_for(contents.files, series or 0, channel, axes)
    arrays = [wrap_source(s, _chunks(s, axes), f"{name}-{i}") for i, s in enumerate(levels)]
    histories.put(arrays[0], (contents.record or {}).get("steps", []))
    interval = contents.calibration.frame_interval if "T" in axes else None
    return Stack(
        arrays[0],
        axes,
        tuple(sizes.values()),
        contents.calibration.unit if unit is None else length_unit(unit),
        interval if frame_interval is None else check_number("frame_interval", frame_interval),
        tuple(arrays),
        tuple(names),
        contents.series_count,
        tuple(notes),
        contents.record,
    )


def _read(path: Path, series: int) -> Contents:
    if not path.exists():
        raise FileNotFoundError(f"Cannot open {path}: there is no such file.")
    reader = read_zarr if is_zarr(path) else read_folder if path.is_dir() else read_tiff
    try:
        contents = reader(path, series)
        shape, dtype = contents.levels[0].shape, contents.levels[0].dtype
        if len(shape) < 2 or 0 in shape or dtype.kind not in "biuf":
            raise ValueError(f"it holds no image, but an array of shape {shape} and type {dtype}.")
        return as_saved(contents)
    except PermissionError:
        raise
    except Exception as error:
        # A parser can fail in any way on a damaged file.
        cause = error if isinstance(error, ValueError) else f"it is damaged ({error!r})."
        raise ValueError(f"Cannot open {path}: {cause}") from error


def _name_axes(contents: Contents) -> str:
    """Unnamed axes become Z, C and T as in the default axes, as far as those are free."""
    axes = contents.axes
    if "Q" not in axes or contents.record:
        return axes
    free = [letter for letter in ("ZT" if axes.count("Q") < 3 else "ZCT") if letter not in axes]
    letters = list(axes)
    for dim in reversed(range(len(axes))):
        # A pile of time-lapses is no volume.
        if letters[dim] == "Q" and free and "T" not in axes[dim:]:
            letters[dim] = free.pop(0)
    named = "".join(letters)
    contents.notes.append(f"It does not name all its axes. They are taken as {named}.")
    return named


def _voxel_sizes(contents: Contents, axes: str) -> dict[str, float]:
    calibration = contents.calibration
    width = calibration.sizes.get("X", 1.0)
    # ImageJ leaves a spacing of 1 out of its files.
    assumed = {"Z": 1.0, "Y": width, "X": width}
    sizes = {axis: (assumed | calibration.sizes)[axis] for axis in axes if axis in SPATIAL_AXES}
    unit = shown(calibration.unit)
    if "Z" in axes and "Z" not in calibration.sizes:
        contents.notes.append(f"It gives no z spacing. 1 {unit} is assumed.")
    if calibration.unit and "X" in calibration.sizes and not plausible(calibration):
        contents.notes.append(f"Its pixel size of {width:.4g} {unit} is unusual for a microscope.")
    return sizes


def _chunks(source: Source, axes: str) -> Sequence[int]:
    """The stored chunks, or planes, which is what a viewer asks for."""
    return getattr(source, "chunks", None) or [
        min(length, _LONGEST_CHUNK) if letter in "YXS" else 1
        for letter, length in zip(axes, source.shape, strict=True)
    ]
