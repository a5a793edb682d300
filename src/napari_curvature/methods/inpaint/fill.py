"""Relaxing the voxels of holes toward the least of

    (sum of weights[k] * second difference along direction k)²
    + tension * sum of weights[k] * (first differences along direction k)²

by Chebyshev iteration. Unlike conjugate gradients it takes no sums over the block, so a voxel's
result does not depend on where the block ends. Arrays are flat, padded and float32.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from napari_curvature.kernels.lanes import Lanes, Memory, Whole, along, dot, steps
from napari_curvature.kernels.unrolled import vector_kernel


def _places(runs: Memory) -> Iterator[Whole]:
    for run in steps(0, runs.shape[0]):
        start = runs.whole(2 * run)
        yield from along(start, start + runs.whole(2 * run + 1))


def _by_direction(weights: Memory, offsets: Sequence[Whole]) -> list[tuple[Memory, Whole]]:
    return [(weights + weights.shape[1] * k, offset) for k, offset in enumerate(offsets)]


def _link(weights: Memory, tension: Memory, p: Whole, q: Whole) -> Lanes:
    return weights[p].at_least(0) * tension[p] + weights[q].at_least(0) * tension[q]


@vector_kernel
def step_sizes(
    weights: Memory,
    tension: Memory,
    offsets: Sequence[Whole],
    holes: Memory,
    runs: Memory,
    out: Memory,
) -> None:
    """One over each row's absolute sum, which bounds the eigenvalues by 1; 0 outside holes."""
    for p in _places(runs):
        total = holes[p].like(8)
        for own, offset in _by_direction(weights, offsets):
            for q in (p + offset, p - offset):
                total = total + 4 * abs(own[q]) + 2 * _link(own, tension, p, q)
        out[p] = holes[p] / total


def chebyshev(iterations: int) -> np.ndarray:
    """Each iteration's momentum and rate."""
    # The eigenvalues that this many iterations can damp lie between `least` and 1.
    least = min((2.5 / iterations) ** 2, 0.5)
    middle, half_width = (1 + least) / 2, (1 - least) / 2
    rho, rows = half_width / middle, [(0.0, 1 / middle)]
    while len(rows) < iterations:
        following = 1 / (2 * middle / half_width - rho)
        rows.append((following * rho, 2 * following / half_width))
        rho = following
    return np.array(rows, np.float32)


@vector_kernel
def relax(
    u: Memory,
    weights: Memory,
    tension: Memory,
    offsets: Sequence[Whole],
    sizes: Memory,
    hole_runs: Memory,
    rim_runs: Memory,
    scratch: Memory,
    schedule: Memory,
) -> None:
    """`rim_runs` cover the holes and their neighbours. `scratch` has two rows like `u`."""
    bend, velocity, directions = scratch, scratch + u.shape[0], _by_direction(weights, offsets)
    for iteration in steps(0, schedule.shape[0]):
        momentum, rate = (schedule.spread(2 * iteration + k) for k in range(2))
        for p in _places(rim_runs):
            seconds = [(u[p + offset] - u[p]) + (u[p - offset] - u[p]) for offset in offsets]
            bend[p] = dot([own[p] for own, _ in directions], seconds)
        for p in _places(hole_runs):
            first, *others = (
                (own[q] * bend[q] - own[p] * bend[p]) + _link(own, tension, p, q) * (u[p] - u[q])
                for own, offset in directions
                for q in (p + offset, p - offset)
            )
            velocity[p] = momentum * velocity[p] - rate * sizes[p] * sum(others, first)
        for p in _places(hole_runs):
            u[p] = u[p] + velocity[p]
