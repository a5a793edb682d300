"""Curvature at points of one piece of an outline or surface."""

from dataclasses import dataclass, field

import numpy as np


@dataclass
class Samples:
    points: np.ndarray
    """(n, 2) or (n, 3), in physical units."""
    weights: np.ndarray
    """The length or area that each point stands for."""
    values: dict[str, np.ndarray]
    """`curvature`, and for a surface its other curvatures."""
    sigma: float
    closed: bool = True
    faces: np.ndarray = field(default_factory=lambda: np.empty((0, 3), int))
    """A surface's triangles."""
    total_gaussian: float = np.nan
    extras: dict[str, np.ndarray] = field(default_factory=dict)
    """Further columns of the table of points: `curvature_error`, `neighbour` and so on."""
    intensities: dict[str, np.ndarray] = field(default_factory=dict)
    """The brightness of other channels, by column."""
    normals: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    """Outward, and shaped like `points`. A drawn path has none."""
    blur_shift: np.ndarray | float = 0.0
    """How far outward each point lies from the edge that the blurred image shows."""
    at_scale: dict[str, np.ndarray] | None = None
    """`values` at the scale `sigma`, which the table sums up, if they have a scale of their own."""
    finest_sigma: float = np.nan
    """The finest scale that its pixels, blur and noise support."""


@dataclass
class Measured:
    """One object in one frame. It has no pieces if it is too small to measure."""

    label: int
    index: tuple[int, ...]
    """Along the axes that are not the frame's."""
    pieces: list[Samples]
    touches_border: bool = False
    parts: int = 1
    """The number of separate bodies that carry its label."""
    source_label: int | None = None
    """The label that it had before it was split off."""
    stain: str | None = None
    """What its outline was taken for in the image."""
    channels: tuple[str, ...] = ()
    """The names in each piece's `intensities`."""
    size: float = np.nan
    """The area or volume of its mask, where its boundary is cut or too small."""
    centre: tuple[float, ...] = ()
    """The centroid of its mask, likewise."""
    first_piece: int = 0
    """What its pieces are numbered from. It tells apart the walls or sheets of one label."""
    saturated: float = np.nan
    """The share of its boundary at which the image is clipped."""
