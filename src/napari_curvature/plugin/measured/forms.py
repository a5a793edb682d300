"""What Measure curvature can measure of labels: outlines, walls, membranes or midlines."""

from typing import NamedTuple


class Kind(NamedTuple):
    title: str
    things: str
    hint: str


OUTLINES, SHEETS = "measure_curvature", "sheet_curvature"
KINDS = {
    OUTLINES: Kind(
        "Outlines",
        "objects",
        "Curvature is +1/R on a disc or ball of radius R, and negative in dents.",
    ),
    "find_tips": Kind(
        "Tips of lobes and blebs",
        "tips",
        "A dot marks each peak of convex curvature, and a ring one where three cells meet.",
    ),
    "wall_curvature": Kind(
        "Walls between cells",
        "walls",
        "A wall is positive where the cell of the lesser number bulges into its neighbour.",
    ),
    SHEETS: Kind(
        "Thin membranes",
        "sheets",
        "Takes a mask of membranes. Each is positive on the side that it bulges to.",
    ),
    "midline_curvature": Kind(
        "Midlines of rods",
        "midlines",
        "From pole to pole. A midline is positive where it turns left.",
    ),
}
"""By the name of the operation."""
