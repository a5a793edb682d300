"""The brightness of other channels in a band along an outline or surface.

A band drawn as an area is fuller on the side that bends away, and blur draws light toward the
centre of curvature. Either would tie brightness to curvature. So each point averages along its
own normal, about the edge as the blurred image shows it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_curvature.engine.checks import check_choice, check_number
from napari_curvature.measuring.edges.profiles import Window
from napari_curvature.measuring.geometry.samples import Samples

# Where the band's middle lies, outward, in widths.
_SIDES = {"across": 0.0, "inside": -0.5, "outside": 0.5}
_DEFAULT_VOXELS, _MOST_VOXELS = 4, 200


@dataclass(frozen=True)
class Band:
    width: float
    side: str

    @classmethod
    def checked(cls, width: float | None, side: str, spacing: Sequence[float]) -> "Band":
        width = _DEFAULT_VOXELS * max(spacing) if width is None else width
        width = check_number("band_width", width, at_most=_MOST_VOXELS * max(spacing))
        return cls(width, check_choice("band_side", side, _SIDES))

    def mean(self, channel: Window, piece: Samples) -> np.ndarray:
        """NaN where the band leaves the image."""
        reach = math.ceil(self.width / channel.spacing.min())
        middles = (
            piece.points.T + (_SIDES[self.side] * self.width - piece.blur_shift) * piece.normals.T
        )
        step = self.width / (2 * reach + 1)
        profiles, known = channel.profiles(middles, piece.normals.T, step, reach)
        return np.where(known == reach, profiles.mean(axis=0, dtype=float), np.nan)


def named_channels(intensity: Any) -> dict[str, Any]:
    """Each array under the name of its column."""
    if not isinstance(intensity, Mapping):
        return {} if intensity is None else {"intensity": intensity}
    if not all(isinstance(name, str) and name for name in intensity):
        raise TypeError(f"The names in intensity must be text, got {list(intensity)!r}.")
    return {f"intensity_{name}": array for name, array in intensity.items()}
