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


@dataclass
class Measured:
    """One object in one frame. It has no pieces if it is too small to measure."""

    label: int
    index: tuple[int, ...]
    """Along the axes that are not the frame's."""
    pieces: list[Samples]
    touches_border: bool = False
