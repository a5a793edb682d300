"""Slow, plain versions of the kernels, written from the papers and sharing no code with them."""

import itertools

import numpy as np
from scipy import ndimage


def paper_windows():
    straight = np.array([[1, 1, 0], [2, -6, 0], [1, 1, 0]]) / 6
    diagonal = np.array([[2, 4, 1], [4, -12, 0], [1, 0, 0]]) / 12
    return [np.rot90(window, turns) for window in (straight, diagonal) for turns in range(4)]


def half_windows(spacing):
    q = (min(spacing) / np.array(spacing, float)) ** 2 / 4
    offsets = np.array(list(itertools.product((-1, 0, 1), repeat=len(spacing))))
    neighbours = offsets.any(axis=1)
    weights = np.where(offsets == 0, 1 - 2 * q, q).prod(axis=1) * neighbours
    return [
        (weights / weights.sum() * (1 + np.sign(offsets @ normal)) - ~neighbours).reshape(
            (3,) * len(spacing)
        )
        for normal in offsets[neighbours]
    ]


def window_responses(image, windows):
    return np.array([ndimage.correlate(image * 1.0, w, mode="nearest") for w in windows])


def least_response(image, windows):
    responses = window_responses(image, windows)
    return np.take_along_axis(responses, abs(responses).argmin(axis=0)[None], 0)[0]


def derivatives(image, spacing):
    """The gradient and Hessian by three-point differences, with a replicated border."""

    def along(values, axis, taps, power=1):
        return ndimage.correlate1d(values, taps, axis, mode="nearest") / spacing[axis] ** power

    axes = range(image.ndim)
    gradient = [along(image, i, [-0.5, 0, 0.5]) for i in axes]
    hessian = [
        [
            along(image, i, [1, -2, 1], 2) if i == j else along(gradient[i], j, [-0.5, 0, 0.5])
            for j in axes
        ]
        for i in axes
    ]
    return np.array(gradient), np.array(hessian)


def classical_weighted_mean(image, spacing):
    gradient, hessian = derivatives(image, spacing)
    along = np.einsum("i...,ij...,j...->...", gradient, hessian, gradient)
    return np.trace(hessian) - along / (gradient**2).sum(axis=0)


def surface_mean(uy, ux, uyy, uxx, uyx):
    bend = (1 + ux**2) * uyy - 2 * ux * uy * uyx + (1 + uy**2) * uxx
    return bend / (2 * (1 + ux**2 + uy**2) ** 1.5)


def classical_mean(image, spacing):
    (uy, ux), ((uyy, uyx), (_, uxx)) = derivatives(image, spacing)
    return surface_mean(uy, ux, uyy, uxx, uyx)


def fitted_mean(image, spacing):
    y, x = (np.mgrid[-1:2, -1:2].reshape(2, 9).T * spacing).T
    fit = np.linalg.pinv(np.stack([y, x, y * y / 2, x * x / 2, y * x, np.ones(9)], axis=1))
    return surface_mean(*window_responses(image, fit[:5].reshape(5, 3, 3)))


def surface_gaussian(image, spacing, power):
    (uy, ux), ((uyy, uyx), (_, uxx)) = derivatives(image, spacing)
    return (uyy * uxx - uyx**2) / (1 + uy**2 + ux**2) ** power


def angle_deficit(image, spacing):
    padded = np.pad(image * 1.0, 1, "edge")
    edges = []
    for dy, dx in [(-1, 0), (0, 1), (1, 0), (0, -1)]:
        rise = np.roll(padded, (-dy, -dx), (0, 1))[1:-1, 1:-1] - image
        edge = np.stack(np.broadcast_arrays(dy * spacing[0], dx * spacing[1], rise))
        edges.append(edge / np.linalg.norm(edge, axis=0))
    angles = [np.arccos((edges[i] * edges[i - 1]).sum(axis=0)) for i in range(4)]
    return (2 * np.pi - sum(angles)) / np.prod(spacing)


def total_curvature(image):
    if image.ndim == 3:
        planes = [[total_curvature(plane) for plane in np.moveaxis(image, a, 0)] for a in range(3)]
        return sum(np.stack(planes[axis], axis) for axis in range(3)) / 3
    total = 0
    for turns in range(4):
        u = np.pad(np.rot90(image, turns), 1, "edge")
        c = u[1:-1, 1:-1]
        n, w, e = u[:-2, 1:-1] - c, u[1:-1, :-2] - c, u[1:-1, 2:] - c
        nw, ne, sw = u[:-2, :-2] - c, u[:-2, 2:] - c, u[2:, :-2] - c
        side = abs(w + e) / np.sqrt((2 * n - w - e) ** 2 + (w - e) ** 2 + 4) / ((n / 2) ** 2 + 1)
        corner = abs(nw + ne + sw - n - w) / np.sqrt((sw - nw) ** 2 + (ne - nw) ** 2 + 4)
        total = total + np.rot90(side + corner / (((nw + n + w) / 4) ** 2 + 2), -turns)
    return total


def principal_curvatures(image, spacing):
    """Eigenvalues of the shape operator, smallest first. Valid 6 voxels from the border."""
    taps = np.array([-4, 31, -140, 0, 140, -31, 4]) / 180

    def gradient_of(values):
        return np.stack(
            [ndimage.correlate1d(values, taps, i) / h for i, h in enumerate(spacing)], axis=-1
        )

    gradient = gradient_of(image)
    hessian = np.stack([gradient_of(gradient[..., i]) for i in range(image.ndim)], axis=-1)
    tangents = np.linalg.svd(gradient[..., None, :])[2][..., 1:, :]
    shape_operator = -tangents @ hessian @ np.swapaxes(tangents, -1, -2)
    return np.linalg.eigvalsh(shape_operator) / np.linalg.norm(gradient, axis=-1)[..., None]


def psnr(result, truth, peak=255.0):
    return 10 * np.log10(peak**2 / np.mean((np.asarray(result, float) - truth) ** 2))


def jaccard(a, b):
    return (a & b).sum() / (a | b).sum()


def blobs(shape, seed=0):
    """Smooth bright bodies on a dark ground, from 0 to 1."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 6, mode="wrap")
    return 0.5 + 0.5 * np.tanh(4 * (field / field.std() - 0.4))
