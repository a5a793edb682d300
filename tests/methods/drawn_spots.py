"""Spots and lines of known light, and their scores, for the tests and `benchmarks/spots.py`."""

import functools

import numpy as np
from scipy import ndimage


def scattered(shape, gaps, rng):
    """Centres about `gaps` apart, at random places within the pixel."""
    gaps = np.broadcast_to(gaps, len(shape))
    cells = np.indices(np.floor_divide(shape, gaps).astype(int)).reshape(len(shape), -1).T
    return (cells + rng.uniform(0.38, 0.62, cells.shape)) * gaps


def spots(shape, centres, photons, width):
    """Gaussians of `photons` each, with a standard deviation of `width` voxels along each axis."""
    image, widths = np.zeros(shape), np.broadcast_to(width, len(shape))
    for centre in centres:
        box = _around(np.asarray(centre), 5 * widths, shape)
        sides = zip(np.ogrid[box], centre, widths, strict=True)
        bell = functools.reduce(
            np.multiply, (np.exp(-0.5 * ((x - c) / w) ** 2) for x, c, w in sides)
        )
        image[box] += photons * bell / bell.sum()
    return image


def _around(centre, reach, shape):
    ends = zip(np.floor(centre - reach), np.ceil(centre + reach) + 1, shape, strict=True)
    return tuple(slice(max(int(a), 0), min(int(b), length)) for a, b, length in ends)


def _near(image, centre, width):
    """The values within three widths of `centre`, and their offsets in widths."""
    widths = np.broadcast_to(width, image.ndim)
    box = _around(centre, 3 * widths, image.shape)
    offsets = (np.moveaxis(np.mgrid[box], 0, -1) - centre) / widths
    inside = np.linalg.norm(offsets, axis=-1) <= 3
    return image[box][inside], offsets[inside]


def light(excess, centres, width):
    """The sum of each spot over its background, within three widths."""
    return np.array([_near(excess, centre, width)[0].sum() for centre in centres])


def elongation(excess, centres, width):
    """The median ratio of a spot's longest axis to its shortest, above half its height."""
    ratios = []
    for centre in centres:
        values, offsets = _near(excess, centre, width)
        weights = np.maximum(values - values.max() / 2, 0)
        if np.count_nonzero(weights) > excess.ndim:
            spread = np.cov(offsets.T, aweights=weights, ddof=0)
            # A voxel has a size of its own.
            spread += np.diag(np.broadcast_to(width, excess.ndim) ** -2.0) / 12
            axes = np.linalg.eigvalsh(spread)
            ratios.append(np.sqrt(axes[-1] / axes[0]))
    return np.median(ratios)


def peaks(image):
    """The local maxima, the highest first."""
    places = np.argwhere(image == ndimage.maximum_filter(image, 3))
    return places[np.argsort(-image[*places.T], kind="stable")]


def found(image, centres, width):
    """The share of the spots among as many of the highest peaks."""
    reach = np.maximum(2 * np.asarray(width), 2)
    gaps = (peaks(image)[: len(centres), None] - centres) / reach
    return np.mean(np.linalg.norm(gaps, axis=-1).min(axis=0) <= 1)


def found_after_best_blur(noisy, centres, width, background=0):
    widths = np.multiply.outer([0.8, 1, 1.2], np.broadcast_to(width, noisy.ndim))
    blurs = (ndimage.gaussian_filter(noisy - 1.0 * background, one) for one in widths)
    return max(found(blur, centres, width) for blur in blurs)


def peaks_above(image, level):
    return np.count_nonzero(image[*peaks(image).T] > level)


def wavy_lines(shape, width, gap=40, slope=0.3):
    """Lines of height 1 that run across the last two axes, in the middle plane of a volume."""
    *planes, y, x = np.ogrid[tuple(slice(length) for length in shape)]
    across = (y - slope * x - 4 * np.sin(x / 25)) % gap - gap / 2
    across = across / np.hypot(1, slope + 4 / 25 * np.cos(x / 25))
    squares = across**2 + sum((z - len(z) // 2) ** 2 for z in planes)
    return np.exp(-0.5 * squares / width**2)


def contrast(excess, lines):
    """The share of the lines' height that is left on their crest."""
    crest, between = lines > 0.9 * lines.max(), lines < 0.001 * lines.max()
    return (excess[crest].mean() - excess[between].mean()) / lines[crest].mean()


def spot_movie(shape, photons, rng, step=0.0, lit=1.0, width=1.3):
    """Spots that take random steps of `step` pixels, each lit in that share of the frames.

    Gives the movie, and each frame's centres of the lit spots and of the dark ones.
    """
    centres, frames, places = scattered(shape[1:], 32, rng), [], []
    for _ in range(shape[0]):
        on = rng.random(len(centres)) < lit
        frames.append(spots(shape[1:], centres[on], photons, width))
        places.append((centres[on], centres[~on]))
        turns = rng.normal(size=centres.shape)
        centres = centres + step * turns / np.linalg.norm(turns, axis=1, keepdims=True)
        centres = centres.clip(4, np.subtract(shape[1:], 5))
    return np.stack(frames), places
