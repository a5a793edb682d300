"""Relaxing the voxels of holes toward the least of

    (sum of weights[k] * second difference along direction k)²
    + tension * sum of weights[k] * (first differences along direction k)²

by Chebyshev iteration. Unlike conjugate gradients it takes no sums over the block, so a voxel's
result does not depend on where the block ends. Arrays are flat, padded and float32.
"""

import numpy as np

from napari_curvature.kernels.jit import inline, kernel
from napari_curvature.kernels.lanes import WIDTH, Lanes, greatest, load, spread, store


@inline
def _tie(weights: np.ndarray, tension: np.ndarray, row: int, p: int) -> Lanes:
    return greatest(load(weights, row + p), spread(0.0)) * load(tension, p)


@inline
def _size(value: Lanes) -> Lanes:
    return greatest(value, spread(0.0) - value)


@kernel
def step_sizes(
    weights: np.ndarray,
    tension: np.ndarray,
    offsets: tuple[int, ...],
    holes: np.ndarray,
    runs: np.ndarray,
    out: np.ndarray,
) -> None:
    """One over each row's absolute sum, which bounds the eigenvalues by 1; 0 outside holes."""
    for run in range(len(runs)):
        for p in range(runs[run, 0], runs[run, 0] + runs[run, 1], WIDTH):
            total = spread(8.0)
            for k in range(len(offsets)):
                row = k * tension.size
                for q in (p + offsets[k], p - offsets[k]):
                    link = _tie(weights, tension, row, p) + _tie(weights, tension, row, q)
                    total = total + spread(4.0) * _size(load(weights, row + q)) + link + link
            store(out, p, load(holes, p) / total)


@inline
def _bend(u: np.ndarray, weights: np.ndarray, offsets: tuple[int, ...], p: int) -> Lanes:
    here, total = load(u, p), spread(0.0)
    for k in range(len(offsets)):
        second = (load(u, p + offsets[k]) - here) + (load(u, p - offsets[k]) - here)
        total = total + load(weights, k * u.size + p) * second
    return total


@inline
def _slope(
    u: np.ndarray,
    bend: np.ndarray,
    weights: np.ndarray,
    tension: np.ndarray,
    offsets: tuple[int, ...],
    p: int,
) -> Lanes:
    here, total = load(u, p), spread(0.0)
    for k in range(len(offsets)):
        row, ahead, behind = k * u.size, p + offsets[k], p - offsets[k]
        own, tie = load(weights, row + p) * load(bend, p), _tie(weights, tension, row, p)
        total = total + (
            (load(weights, row + ahead) * load(bend, ahead) - own)
            + (load(weights, row + behind) * load(bend, behind) - own)
            + (tie + _tie(weights, tension, row, ahead)) * (here - load(u, ahead))
            + (tie + _tie(weights, tension, row, behind)) * (here - load(u, behind))
        )
    return total


@kernel
def relax(
    u: np.ndarray,
    weights: np.ndarray,
    tension: np.ndarray,
    offsets: tuple[int, ...],
    steps: np.ndarray,
    hole_runs: np.ndarray,
    rim_runs: np.ndarray,
    scratch: np.ndarray,
    iterations: int,
) -> None:
    """`rim_runs` cover the holes and their neighbours. `scratch` has two rows like `u`."""
    bend, velocity = scratch[0], scratch[1]
    # The eigenvalues that this many iterations can damp lie between `least` and 1.
    least = min((2.5 / iterations) ** 2, 0.5)
    middle, half_width = (1 + least) / 2, (1 - least) / 2
    rho, momentum, rate = half_width / middle, 0.0, 1 / middle
    for _ in range(iterations):
        for run in range(len(rim_runs)):
            for p in range(rim_runs[run, 0], rim_runs[run, 0] + rim_runs[run, 1], WIDTH):
                store(bend, p, _bend(u, weights, offsets, p))
        for run in range(len(hole_runs)):
            for p in range(hole_runs[run, 0], hole_runs[run, 0] + hole_runs[run, 1], WIDTH):
                push = spread(rate) * load(steps, p) * _slope(u, bend, weights, tension, offsets, p)
                store(velocity, p, spread(momentum) * load(velocity, p) - push)
        for run in range(len(hole_runs)):
            for p in range(hole_runs[run, 0], hole_runs[run, 0] + hole_runs[run, 1], WIDTH):
                store(u, p, load(u, p) + load(velocity, p))
        following = 1 / (2 * middle / half_width - rho)
        rho, momentum, rate = following, following * rho, 2 * following / half_width
