"""The solver beside the same iteration written with sparse matrices."""

import functools
import itertools

import numpy as np
import pytest
from scipy import ndimage, sparse

from napari_curvature.kernels import pieces
from napari_curvature.kernels.primal_dual import Solver, Steps

SHAPES = [(21, 30), (1, 6), (7, 37, 14), (2, 1, 6), (3, 19, 4, 9)]


def operators(shape, ratios):
    def along(axis, matrix):
        factors = [matrix if a == axis else sparse.eye(n) for a, n in enumerate(shape)]
        return ratios[axis] * functools.reduce(sparse.kron, factors)

    slopes = [
        along(axis, np.diff(np.eye(n), axis=0, append=np.eye(n)[-1:]))
        for axis, n in enumerate(shape)
    ]
    mixed = [2**0.5 * a @ b for a, b in itertools.combinations(slopes, 2)]
    return slopes, [-slope.T @ slope for slope in slopes] + mixed


def iterate(start, target, weights, ratios, steps, iterations):
    norm = 4 * np.square(ratios).sum()
    sizes = (
        (1 - steps.second_share) / steps.primal / norm,
        steps.second_share / steps.primal / norm**2,
    )
    groups = list(
        zip(operators(start.shape, ratios), weights, sizes, (0, steps.softness), strict=False)
    )
    duals = [np.zeros((len(matrices), start.size)) for matrices, *_ in groups]
    u = ahead = start.ravel().astype(float)
    for _ in range(iterations):
        force = 0
        for dual, (matrices, weight, size, softness) in zip(duals, groups, strict=True):
            dual += [size * (matrix @ ahead) for matrix in matrices]
            dual /= np.maximum(np.linalg.norm(dual, axis=0) / weight.ravel(), 1 + size * softness)
            force += sum(matrix.T @ row for matrix, row in zip(matrices, dual, strict=True))
        free = u - steps.primal * force
        pulled = (free + steps.primal * target.ravel()) / (1 + steps.primal)
        new = np.where(np.isnan(pulled), free, pulled)
        u, ahead = new, 2 * new - u
    return u.reshape(start.shape)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("shape", SHAPES)
def test_iterations_equal_the_matrix_form(rng, shape, order):
    start, target = rng.normal(size=(2, *shape)).astype("f4")
    target[rng.random(shape) < 0.1] = np.nan
    weights, ratios = rng.uniform(0.1, 1, (2, *shape)), (0.3, 0.5, 0.8, 1)[-len(shape) :]
    steps = Steps(0.1, 0.2 * (order == 2), 0.9)
    solver = Solver(start, ratios, order)
    solver.target[...], solver.first[...], solver.second[...] = target, *weights
    for iterations in (9, 2):
        solver.run(iterations, steps, lambda: None)
    expected = iterate(start, target, weights[:order], ratios, steps, 11)
    np.testing.assert_allclose(solver.u, expected, atol=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_norms_of_the_differences(rng, shape):
    u, ratios = rng.normal(size=shape).astype("f4"), (0.3, 0.5, 0.8, 1)[-len(shape) :]
    solver, slabs = Solver(u, ratios), slice(shape[0] // 2, None)
    central = [
        ndimage.correlate1d(u, [-ratio / 2, 0, ratio / 2], axis, mode="nearest")
        for axis, ratio in enumerate(ratios)
    ]
    bends = [(matrix @ u.ravel()).reshape(shape) for matrix in operators(shape, ratios)[1]]
    for found, entries in ((solver.slope(slabs), central), (solver.bend(slabs), bends)):
        np.testing.assert_allclose(found, np.linalg.norm(entries, axis=0)[slabs], atol=1e-5)


@pytest.mark.parametrize("shape", [(700, 800), (30, 140, 150)])
def test_smoothing_in_pieces_equals_scipys(rng, shape):
    values, sigmas = rng.random(shape, "f4")[..., 1:], (1, 2, 3)[-len(shape) :]
    assert len(pieces.pieces(values.shape)) > 1
    expected = ndimage.gaussian_filter(values, sigmas, mode="nearest", truncate=3)
    pieces.smooth_in_place(values, sigmas, 3)
    np.testing.assert_allclose(values, expected, atol=1e-6)
