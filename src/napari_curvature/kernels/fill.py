"""Relaxing the voxels of holes toward the least of

    (sum of weights[k] * second difference along direction k)²
    + tension * sum of weights[k] * (first differences along direction k)²

by Chebyshev iteration. Unlike conjugate gradients it takes no sums over the block, so a voxel's
result does not depend on where the block ends. Arrays are flat and padded.
"""

import numpy as np

from napari_curvature.kernels.jit import inline, kernel
from napari_curvature.kernels.neighbours import Real, larger
from napari_curvature.kernels.runs import LONGEST_RUN, at


@inline
def _link(weight: np.ndarray, tension: np.ndarray, p: int, i: int) -> Real:
    return larger(at(weight, p, i), np.float32(0)) * at(tension, p, i)


@kernel
def step_sizes(
    weights: np.ndarray,
    tension: np.ndarray,
    offsets: np.ndarray,
    holes: np.ndarray,
    runs: np.ndarray,
    out: np.ndarray,
) -> None:
    """One over each row's absolute sum, which bounds the eigenvalues by 1; 0 outside holes."""
    for run in range(len(runs)):
        p, length = runs[run, 0], runs[run, 1]
        sums = out[p : p + length]
        for i in range(length):
            sums[i] = 8
        for k in range(len(offsets)):
            weight = weights[k]
            for q in (p + offsets[k], p - offsets[k]):
                for i in range(length):
                    link = _link(weight, tension, p, i) + _link(weight, tension, q, i)
                    sums[i] += np.float32(4) * abs(at(weight, q, i)) + link + link
        for i in range(length):
            sums[i] = np.float32(at(holes, p, i)) / sums[i]


@kernel
def _bend(
    u: np.ndarray, weights: np.ndarray, offsets: np.ndarray, runs: np.ndarray, out: np.ndarray
) -> None:
    for run in range(len(runs)):
        p, length = runs[run, 0], runs[run, 1]
        for i in range(length):
            out[np.uintp(p + i)] = 0
        for k in range(len(offsets)):
            ahead, behind = p + offsets[k], p - offsets[k]
            for i in range(length):
                second = (at(u, ahead, i) - at(u, p, i)) + (at(u, behind, i) - at(u, p, i))
                out[np.uintp(p + i)] += weights[k, np.uintp(p + i)] * second


@kernel
def relax(
    u: np.ndarray,
    weights: np.ndarray,
    tension: np.ndarray,
    offsets: np.ndarray,
    steps: np.ndarray,
    hole_runs: np.ndarray,
    rim_runs: np.ndarray,
    scratch: np.ndarray,
    iterations: int,
) -> None:
    """`rim_runs` cover the holes and their neighbours. `scratch` has two rows like `u`."""
    bend, velocity = scratch[0], scratch[1]
    slope = np.empty(LONGEST_RUN, np.float32)
    # The eigenvalues that this many iterations can damp lie between `least` and 1.
    least = min((2.5 / iterations) ** 2, 0.5)
    middle, half_width = (1 + least) / 2, (1 - least) / 2
    rho = half_width / middle
    momentum, rate = np.float32(0), np.float32(1 / middle)
    for _ in range(iterations):
        _bend(u, weights, offsets, rim_runs, bend)
        for run in range(len(hole_runs)):
            p, length = hole_runs[run, 0], hole_runs[run, 1]
            for i in range(length):
                slope[i] = 0
            for k in range(len(offsets)):
                weight, ahead, behind = weights[k], p + offsets[k], p - offsets[k]
                for i in range(length):
                    own, link = at(weight, p, i) * at(bend, p, i), _link(weight, tension, p, i)
                    here = at(u, p, i)
                    slope[i] += (
                        (at(weight, ahead, i) * at(bend, ahead, i) - own)
                        + (at(weight, behind, i) * at(bend, behind, i) - own)
                        + (link + _link(weight, tension, ahead, i)) * (here - at(u, ahead, i))
                        + (link + _link(weight, tension, behind, i)) * (here - at(u, behind, i))
                    )
            for i in range(length):
                push = rate * at(steps, p, i) * slope[i]
                velocity[np.uintp(p + i)] = momentum * at(velocity, p, i) - push
        for run in range(len(hole_runs)):
            p = hole_runs[run, 0]
            for i in range(hole_runs[run, 1]):
                u[np.uintp(p + i)] += at(velocity, p, i)
        following = 1 / (2 * middle / half_width - rho)
        momentum, rate = np.float32(following * rho), np.float32(2 * following / half_width)
        rho = following
