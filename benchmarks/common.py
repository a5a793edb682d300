"""Timing, scoring, printing and test images."""

import time
import timeit

import numpy as np
from scipy import ndimage
from skimage.io import imread

GREYS = ["boat", "Cameraman256", "couple", "hill", "house", "Lena512", "man", "montage"]
GREYS += ["peppers256"]


def seconds(work, budget=1.5):
    """The best of several warm runs."""
    times = []
    while len(times) < 2 or (sum(times[1:]) < budget and len(times) < 200):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def in_turn(*works, rounds=5):
    """The best time of each. Taking turns spreads a busy machine's slow spells over all."""
    times = [[timeit.timeit(work, number=1) for work in works] for _ in range(rounds)]
    return np.min(times, axis=0).tolist()


def psnr(result, truth, peak=255):
    return 10 * np.log10(peak**2 / np.mean((np.asarray(result, float) - truth) ** 2))


def jaccard(a, b):
    return (a & b).sum() / (a | b).sum()


def best(method, settings, truth, score=psnr):
    """The result at the setting that scores best: a peer tuned with the answer in hand."""
    return max((method(setting) for setting in settings), key=lambda result: score(result, truth))


def table(title, header, rows, digits=2):
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        cells = (
            f"{cell:.{digits}f}" if isinstance(cell, float | np.floating) else cell for cell in row
        )
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


def with_mean(rows):
    rows = list(rows)
    return [*rows, ["Mean", *np.mean([row[1:] for row in rows], axis=0)]]


def blobs(shape, seed=0, size=8):
    """Smooth bodies with some texture, from 10 to 200."""
    random = np.random.default_rng(seed)
    bodies, texture = (
        ndimage.gaussian_filter(random.normal(size=shape).astype("f4"), s) for s in (size, 2)
    )
    inside = 0.5 + 0.5 * np.tanh(4 * (bodies / bodies.std() - 0.4))
    return (10 + inside * (150 + 12 * texture / texture.std())).astype("f4")


def noisy(truth, sigma, seed=0):
    return np.random.default_rng(seed).normal(truth, sigma).astype("f4")


def photographs(data):
    return {name: imread(data / f"photographs/{name}.png").astype(float) for name in GREYS}


def fluorescence(data):
    """Each scene's raw frame and its average of many frames."""
    scenes = sorted(
        path.name.removesuffix("_noisy.png") for path in data.glob("fluorescence-pairs/*_noisy.png")
    )
    folder = data / "fluorescence-pairs"
    return {
        s: [imread(folder / f"{s}_{kind}.png").astype(float) for kind in ("noisy", "clean")]
        for s in scenes
    }
