"""The stain and the diameter of each channel, and telling the user what they are."""

import numpy as np

from napari_curvature.engine.arrays import Array
from napari_curvature.engine.grid import Grid
from napari_curvature.engine.progress import report, stage
from napari_curvature.engine.remarks import remark
from napari_curvature.engine.sampling import channel_shape, channels
from napari_curvature.methods.cells.seeds import seed_diameter
from napari_curvature.methods.cells.survey import survey_channel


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
        with stage(number / table.size, (number + 1) / table.size):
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
            if survey.in_cytoplasm:
                remark(
                    f"These may be nuclei within cytoplasm{where}: for the cells around them, "
                    "give stain='whole', and these labels as seeds."
                )


def length(value: float, grid: Grid) -> str:
    """In the unit of the spacing, and in pixels where those differ."""
    pixels = value / grid.spacing[-1]
    return f"{value:.3g}" + f" ({pixels:.3g} pixels)" * (pixels != value)
