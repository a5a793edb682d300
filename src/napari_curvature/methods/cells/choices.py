"""The stain and the diameter of each channel, and telling the user what they are."""

from typing import Any

import numpy as np

from napari_curvature.engine.arrays import Array, as_array
from napari_curvature.engine.grid import Grid, Spacing, resolve_grid
from napari_curvature.engine.progress import report
from napari_curvature.engine.remarks import remark
from napari_curvature.engine.sampling import channel_shape, channels
from napari_curvature.methods.cells.seeds import seed_diameter
from napari_curvature.methods.cells.survey import survey_channel
from napari_curvature.methods.segment.function import split_colours


def stain_and_diameter(
    image: Any, *, axes: str | None = None, spacing: Spacing = None, per_plane: bool = False
) -> list[tuple[str, float] | None]:
    """What `segment_cells` would choose for each channel: None for one that shows no cells."""
    image = as_array(image)
    colours, grid = split_colours(image, resolve_grid(image.shape, axes, spacing, per_plane))
    return [one and (one.stain, one.diameter) for one in survey_table(colours, grid).flat]


def survey_table(
    colours: list[Array],
    grid: Grid,
    stain: str = "auto",
    diameter: float | None = None,
    seeds: Array | None = None,
) -> np.ndarray:
    """Each channel's `Survey` or None, in an array that broadcasts over the image."""
    table = np.empty(channel_shape(grid), object)
    for number, channel in enumerate(channels(grid)):
        report(number / table.size)
        least = 0.0 if seeds is None else seed_diameter(seeds, grid, channel)
        table.flat[number] = survey_channel(colours, grid, channel, stain, diameter, least)
    return table


def tell_choices(table: np.ndarray, grid: Grid, stain_as: str | None, diameter: bool) -> None:
    """`stain_as` names the argument that was left to the image, if one was."""
    for number, survey in enumerate(table.flat):
        where = f" in channel {number}" * (table.size > 1)
        if survey is None:
            remark(f"No cells were found{where}: the image is blank, or shows nothing but noise.")
        elif stain_as or diameter:
            chosen = [f"{stain_as}={survey.stain!r}"] * bool(stain_as)
            chosen += [f"diameter={length(survey.diameter, grid)}"] * diameter
            remark(f"Chose {' and '.join(chosen)}{where}.")


def length(value: float, grid: Grid) -> str:
    """In the unit of the spacing, and in pixels where those differ."""
    pixels = value / grid.spacing[-1]
    return f"{value:.3g}" + f" ({pixels:.3g} pixels)" * (pixels != value)
