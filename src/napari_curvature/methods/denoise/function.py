"""Denoising by total curvature and a second-order term, scaled by the noise."""

from dataclasses import replace
from functools import partial
from typing import Any

from napari_curvature.engine.arrays import Array
from napari_curvature.engine.checks import check_choice, check_number
from napari_curvature.engine.grid import Grid, Spacing, resolve_grid
from napari_curvature.engine.run import Job, run
from napari_curvature.methods.denoise.model import Model
from napari_curvature.methods.denoise.noise import NoiseArgument, noise_table
from napari_curvature.methods.penalties import PENALTIES
from napari_curvature.stack.calls import recorded

MAX_STRENGTH = 100


@recorded
def tc_denoise(
    image: Any,
    *,
    strength: float = 1.0,
    noise: NoiseArgument = None,
    penalty: str = "absolute",
    time_coupling: float = 0.0,
    axes: str | None = None,
    spacing: Spacing = None,
    per_plane: bool = False,
) -> Array:
    """Remove noise and keep edges, smooth slopes and total intensity.

    It lowers `(u - image)**2 / 2 + w1 * phi(kappa) * |gradient u| + w2 * |Hessian u|`, where
    `kappa` is the total curvature of Zhong, Li, Yang and Duan, *Minimizing Discrete Total
    Curvature for Image Processing*. The weights follow the local noise level and relax where
    there is structure. `a * image + b` gives `a * result + b`.

    Parameters
    ----------
    image : array
        2D to 5D. NaN and infinite voxels come back as NaN and do not spread.
    strength : float
        Scales the automatic choice: 0.5 keeps more grain and detail, 2 smooths more.
    noise : float, Noise, or a sequence with one per channel, optional
        A standard deviation, or what `estimate_noise` gave. By default it is estimated, which
        reads a bounded sample of a lazy image at once.
    penalty : {"absolute", "roto_translation", "squared"}
        The form of `phi`, as in `tc_admm`.
    time_coupling : float
        0 to 1: how much the frames before and after count, beside the nearest voxels in
        space. It helps still scenes and smears fast ones.
    axes, spacing, per_plane
        The image's layout. Only the ratios of `spacing` matter.

    Returns
    -------
    array
        float32 (float64 for float64 input), lazy if `image` is.

    Examples
    --------
    >>> import numpy as np, napari_curvature as nc
    >>> truth = np.pad(np.full((64, 64), 500.0), 32) + 100
    >>> noisy = np.random.default_rng(0).poisson(truth)
    >>> bool((nc.tc_denoise(noisy) - truth).std() < (noisy - truth).std() / 3)
    True
    """
    grid = resolve_grid(image.shape, axes, spacing, per_plane)
    grid = _coupled(grid, check_number("time_coupling", time_coupling, zero=True, at_most=1))
    model = Model(
        strength=check_number("strength", strength, zero=True, at_most=MAX_STRENGTH),
        penalty=check_choice("penalty", penalty, PENALTIES),
    )
    return denoise(image, grid, model, noise)


def denoise(image: Array, grid: Grid, model: Model, noise: NoiseArgument) -> Array:
    table = noise_table(noise, image, grid)
    job = Job(
        partial(model.solve, ratios=grid.ratios),
        halo=model.halo(grid.ratios, table.ravel().tolist()),
        work_arrays={2: 17, 3: 21, 4: 26}[len(grid.dims)],
        exact=False,
        cache_voxels=2**17,
    )
    return run(job, grid, image, table)


def _coupled(grid: Grid, coupling: float) -> Grid:
    """Make time an axis of each frame, with steps of `1 / coupling` finest voxels."""
    if not coupling:
        return grid
    if "T" not in grid.axes:
        raise ValueError(
            f"time_coupling={coupling:g} needs a T axis, and axes is {grid.axes!r}: "
            "name the time axis, or leave time_coupling at 0."
        )
    dims, spacing = (grid.axes.index("T"), *grid.dims), (grid.finest / coupling, *grid.spacing)
    return replace(grid, dims=dims, spacing=spacing)
