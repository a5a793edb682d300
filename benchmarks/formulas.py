"""The curvature maps as one would write them in NumPy and SciPy, in float32."""

import itertools

import numpy as np
from scipy import ndimage


def derivatives(u, sigma):
    gradient = np.gradient(ndimage.gaussian_filter(u, sigma) if sigma else u)
    pairs = itertools.combinations_with_replacement(range(u.ndim), 2)
    return gradient, {(i, j): np.gradient(gradient[i], axis=j) for i, j in pairs}


def level_set(u, sigma=0):
    g, h = derivatives(u, sigma)
    square = sum(part * part for part in g) + np.float32(1e-12)
    along = sum((1 if i == j else 2) * g[i] * g[j] * value for (i, j), value in h.items())
    trace = sum(h[i, i] for i in range(u.ndim))
    return (along - trace * square) / ((u.ndim - 1) * square * np.sqrt(square))


def mean(u, sigma=0):
    (y, x), h = derivatives(u, sigma)
    area = 1 + x * x + y * y
    return ((1 + x * x) * h[0, 0] - 2 * x * y * h[0, 1] + (1 + y * y) * h[1, 1]) / (
        2 * area * np.sqrt(area)
    )


def gaussian(u, sigma=0):
    (y, x), h = derivatives(u, sigma)
    return (h[0, 0] * h[1, 1] - h[0, 1] ** 2) / (1 + x * x + y * y) ** 2


def weighted_mean(u):
    steps = np.array(list(itertools.product((-1, 0, 1), repeat=u.ndim)))
    weights = np.where(steps, 1, 2).prod(axis=1) * steps.any(axis=1)
    least = np.full_like(u, np.inf)
    for normal in steps[steps.any(axis=1)]:
        window = weights / weights.sum() * (1 + np.sign(steps @ normal)) - ~steps.any(axis=1)
        response = ndimage.correlate(u, window.reshape((3,) * u.ndim), mode="nearest")
        least = np.where(abs(response) < abs(least), response, least)
    return least


def _rises(u):
    """To n, ne, e, se, s, sw, w and nw, in the last two axes."""
    padded = np.pad(u, [(0, 0)] * (u.ndim - 2) + [(1, 1)] * 2, "edge")
    corners = [(0, 1), (0, 2), (1, 2), (2, 2), (2, 1), (2, 0), (1, 0), (0, 0)]
    return [padded[..., y : y + u.shape[-2], x : x + u.shape[-1]] - u for y, x in corners]


def total(u):
    if u.ndim == 3:
        return sum(np.moveaxis(_total(np.moveaxis(u, axis, 0)), 0, axis) for axis in range(3)) / 3
    return _total(u)


def _total(u):
    rises, result = _rises(u), 0
    for turn in range(0, 8, 2):
        n, ne, e, _, _, sw, w, nw = rises[turn:] + rises[:turn]
        result += abs(w + e) / (np.sqrt((2 * n - w - e) ** 2 + (w - e) ** 2 + 4) * (n * n / 4 + 1))
        tilt = np.sqrt((sw - nw) ** 2 + (ne - nw) ** 2 + 4)
        result += abs(nw + ne + sw - n - w) / (tilt * (((nw + n + w) / 4) ** 2 + 2))
    return result


def angle_deficit(u):
    sines = [rise / np.sqrt(1 + rise * rise) for rise in _rises(u.astype("f4"))[::2]]
    return 2 * np.pi - sum(np.arccos(sines[i] * sines[i - 1]) for i in range(4))
