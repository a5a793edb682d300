"""HDF5. Each dataset is a series, except in a file from Imaris."""

from pathlib import Path
from typing import Any

from napari_curvature.io.arrays.customs import array_contents, guessed_axes, is_image, stated_axes
from napari_curvature.io.arrays.datasets import DatasetPixels, open_hdf5
from napari_curvature.io.arrays.imaris import is_imaris, read_imaris
from napari_curvature.io.contents import Contents, check_series


def read_hdf5(path: Path, series: int) -> Contents:
    with open_hdf5(path) as file:
        if is_imaris(file):
            check_series(series, 1)
            return read_imaris(file, path)
        names: list[str] = []

        def collect(name: str, entry: Any) -> None:
            if hasattr(entry, "shape") and is_image(entry):
                names.append(name)

        file.visititems(collect)
        if not names:
            raise ValueError("it holds no dataset of numbers with two axes or more.")
        check_series(series, len(names))
        dataset = file[names[series]]
        attributes = dict(dataset.attrs)
        axes = stated_axes(dataset.ndim, attributes) or guessed_axes(dataset.shape)
        pixels = DatasetPixels(path, dataset, axes, dataset.shape)
    return array_contents(pixels, attributes, [path], names, series)
