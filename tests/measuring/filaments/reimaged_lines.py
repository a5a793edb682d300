"""Filaments as other microscopes would show them, for the tests and `benchmarks/motion.py`."""

import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.spatial import KDTree

import napari_curvature as nc

WAYS = ("dimmer", "binned", "defocused", "turned", "uneven")
COLUMNS = ["length", "curvature_mean", "curvature_max", "bending_energy"]


def worms(count, seed=0, persistence=600, length=150):
    """Worm-like chains, of points 0.1 apart, each in a square of its own; and the field's shape."""
    rng, lines, side = np.random.default_rng(seed), [], 1.15 * length
    for cell in np.ndindex(count, count):
        turns = rng.normal(0, (0.1 / persistence) ** 0.5, 10 * length)
        line = np.cumsum(0.1 * np.exp(1j * (rng.uniform(0, 7) + np.cumsum(turns))))
        line -= line.mean()
        lines.append(np.column_stack([line.imag, line.real]) + side * np.add(cell, 0.5))
    return lines, (round(count * side),) * 2


def waves():
    x, forms = np.arange(10, 290, 0.1), enumerate([(10, 80), (15, 110), (6, 60), (20, 150)])
    lines = [np.c_[40 + 60 * k + a * np.sin(2 * np.pi * x / period), x] for k, (a, period) in forms]
    return lines, (270, 300)


def reimaged(image, points, way, seed=0):
    """The copy, its pixel size, and a function that takes its places to those of `image`.

    `points` lie on the filaments, which the dimmer copy shows with 10 photons.
    """
    image, size, back = image.astype(float), 1, np.asarray
    if way == "dimmer":
        light = np.maximum(image - np.percentile(image, 1), 0)
        crest = np.median(ndimage.map_coordinates(light, points.T, order=1))
        image = np.random.default_rng(seed).poisson(10 * (light / crest + 0.02))
    elif way == "binned":
        rows, columns = (length // 2 for length in image.shape)
        image = image[: 2 * rows, : 2 * columns].reshape(rows, 2, columns, 2).mean(axis=(1, 3))
        size, back = 2, lambda places: places + 0.5
    elif way == "defocused":
        image = ndimage.gaussian_filter(image, 1.5)
    elif way == "turned":
        middle, turn = np.subtract(image.shape, 1) / 2, np.array([[3**0.5, -1], [1, 3**0.5]]) / 2
        inside = ndimage.rotate(np.ones(image.shape), 30, order=0) > 0
        image = np.where(inside, ndimage.rotate(image, 30, mode="reflect"), np.nan)
        corner = np.subtract(image.shape, 1) / 2
        return image, 1, lambda places: (places - corner) @ turn + middle
    elif way == "uneven":
        y, x = np.ogrid[: 1 : image.shape[0] * 1j, : 1 : image.shape[1] * 1j]
        image = image * 3 ** -((y - 0.3) ** 2 + (x - 0.3) ** 2)
    return image, size, back


def lines_of(found):
    return [line.to_numpy() for _, line in found.points.groupby("label")[["y", "x"]]]


def same_lines(first, second):
    """The pairs of indices of lines that run together over nine tenths of each."""
    trees = [KDTree(line) for line in second]
    for i, line in enumerate(first):
        own = KDTree(line)
        for j, other in enumerate(trees):
            if (other.query(line)[0] < 3).mean() > 0.9 < (own.query(other.data)[0] < 3).mean():
                yield i, j


def shifts(image, way, seeds=1, **options):
    """Of the columns' means over the filaments that both copies show; and the share of those."""
    found, rows = nc.trace_filaments(image, **options), []
    lines = lines_of(found)
    for seed in range(seeds if way == "dimmer" else 1):
        copy, size, back = reimaged(image, np.concatenate(lines), way, seed)
        anew = nc.trace_filaments(copy, spacing=(size, size), **options)
        pairs = same_lines(lines, [back(line) for line in lines_of(anew)])
        rows += [[found.table.loc[i, COLUMNS], anew.table.loc[j, COLUMNS]] for i, j in pairs]
    before, after = np.array(rows, float).reshape(-1, 2, len(COLUMNS)).sum(axis=0)
    with np.errstate(invalid="ignore"):
        return pd.Series(after / before - 1, COLUMNS), len(rows) / len(lines) / (seed + 1)
