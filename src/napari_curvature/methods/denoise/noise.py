"""The noise model that restoration scales itself by, and its estimate from an image."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_curvature.engine.arrays import Array
from napari_curvature.engine.checks import check_number
from napari_curvature.engine.grid import Grid, Spacing, resolve_grid
from napari_curvature.engine.sampling import channel_shape, channels, sample_windows
from napari_curvature.methods.denoise.noise_fit import fit_noise
from napari_curvature.stack.calls import takes_stacks


@dataclass(frozen=True)
class Noise:
    """The noise of one channel, in its intensity units. `estimate_noise` finds it.

    At intensity I the variance is `sigma**2 + growth * (I - level)`, and at least `floor**2`.

    Attributes
    ----------
    sigma : float
        The standard deviation at intensity `level`.
    level : float
        The mean intensity of the image it was found in.
    growth : float
        Variance per unit of intensity. For photon noise this is the detector's gain.
    floor : float
        The standard deviation in the darkest parts.
    correlation : float
        About the correlation between the noise of neighbouring pixels in a plane, 0 to 1.
    low, high : float or None
        The intensities at which the image is clipped, if it is.
    """

    sigma: float
    level: float = 0.0
    growth: float = 0.0
    floor: float = 0.0
    correlation: float = 0.0
    low: float | None = None
    high: float | None = None

    def __post_init__(self) -> None:
        check_number("noise sigma", self.sigma, zero=True)
        check_number("noise floor", self.floor, zero=True)
        check_number("noise correlation", self.correlation, zero=True, at_most=1)
        for name in ("level", "growth", "low", "high"):
            if not math.isfinite(getattr(self, name) or 0):
                raise ValueError(f"noise {name} must be finite, got {getattr(self, name)}.")


NoiseArgument = float | Noise | Sequence[float | Noise] | None


@takes_stacks
def estimate_noise(
    image: Any, *, axes: str | None = None, spacing: Spacing = None, per_plane: bool = False
) -> Noise | tuple[Noise, ...]:
    """Find an image's noise: its size, growth with brightness, correlation and clipping.

    It reads about a million pixels per channel, spread over all planes and frames, at places
    that depend only on the image's shape. Pass the result to `tc_denoise` as `noise` to treat
    a whole experiment alike.

    Parameters
    ----------
    image : array
        2D to 5D.
    axes, spacing, per_plane
        The image's layout. Only `axes` affects the result.

    Returns
    -------
    Noise, or a tuple with one per channel if `axes` has a C or S

    Examples
    --------
    >>> import numpy as np, napari_curvature as nc
    >>> noisy = np.random.default_rng(0).normal(100, 5, (256, 256))
    >>> round(nc.estimate_noise(noisy).sigma)
    5
    """
    grid = resolve_grid(image.shape, axes, spacing, per_plane)
    table = noise_table(None, image, grid)
    return tuple(table.flat) if channels(grid)[0] else table.item()


def noise_table(noise: NoiseArgument, image: Array, grid: Grid) -> np.ndarray:
    """Each channel's `Noise`, given or estimated, in an array that broadcasts over the image."""
    table = np.empty(channel_shape(grid), object)
    given: Any = noise
    if noise is None:
        samples = (sample_windows(image, grid.planes(), channel) for channel in channels(grid))
        given = [Noise(**fit_noise(windows)) for windows in samples]
    elif isinstance(noise, str) or not np.iterable(noise):
        given = [noise] * table.size
    if len(given) != table.size:
        raise ValueError(
            f"noise has {len(given)} entries and the image, with axes {grid.axes!r}, has "
            f"{table.size} channel(s): give one for each, or a single value."
        )
    table.flat[:] = [
        entry if isinstance(entry, Noise) else Noise(check_number("noise", entry, zero=True))
        for entry in given
    ]
    return table


def correlation_gain(noise: Noise) -> float:
    """How many times larger white noise would have to be to hide as much structure."""
    # The sum of the correlations at all distances, taken to fall off as a Gaussian.
    return sum(noise.correlation ** (lag * lag) for lag in range(-8, 9))
