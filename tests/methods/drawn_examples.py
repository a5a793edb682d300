"""Drawn cells that are no even bodies, examples to learn from, and scores."""

import numpy as np
from scipy import ndimage


def _shared(found, truth):
    shape = int(found.max()) + 1, int(truth.max()) + 1
    pairs = np.ravel_multi_index((found.ravel(), truth.ravel()), shape)
    shared = np.bincount(pairs, minlength=shape[0] * shape[1]).reshape(shape)
    return shared[1:, 1:], shared.sum(axis=1)[1:], shared.sum(axis=0)[1:]


def f1(found, truth):
    """Of the objects matched at an intersection over union above 0.5."""
    shared, ours, theirs = _shared(found, truth)
    matches = (3 * shared > ours[:, None] + theirs).sum()
    return 2 * matches / (np.count_nonzero(ours) + np.count_nonzero(theirs))


def overlap(found, truth):
    """Each true object's intersection over union with the found one that covers most of it."""
    if not found.any():
        return 0.0
    shared, ours, theirs = _shared(found, truth)
    best = shared.max(axis=0)
    return np.mean((best / np.maximum(ours[shared.argmax(axis=0)] + theirs - best, 1))[theirs > 0])


def spread_cells(random, side=512):
    """Four cells with a bright, grainy middle, a rim a tenth as bright, and an arm; and labels."""
    places = np.indices((side, side))
    labels, light = np.zeros((side, side), int), np.zeros((side, side))
    grain = ndimage.gaussian_filter(random.normal(size=light.shape), 2)
    for number, quarter in enumerate(np.ndindex(2, 2), 1):
        y, x = places - side / 2 * np.add(quarter, random.uniform(0.45, 0.55, 2))[:, None, None]
        turn, phases = np.arctan2(y, x), random.uniform(0, 2 * np.pi, 4)
        reach = 1 + sum(0.3 / n * np.sin(n * turn + phases[n - 2]) for n in (2, 3, 4))
        reach += 0.9 * np.exp(50 * (np.cos(turn - phases[3]) - 1))
        out = np.hypot(y, x) / (reach * side / 10)
        middle = np.exp(0.4 * grain / grain.std() - 5 * out**2)
        labels[out < 1] = number
        light += (out < 1) * random.uniform(30, 70) * (0.1 + middle)
    counts = random.poisson(10 + ndimage.gaussian_filter(light, 1.2))
    return (100 + 4 * counts).astype(np.uint16), labels


def painted(random, truth, cells=5, strokes=3):
    """So many of the true cells at random, and straight strokes that stop short of all cells."""
    chosen = random.choice(np.unique(truth[truth > 0]), cells, replace=False)
    free, marks = ndimage.distance_transform_edt(truth == 0) > 3, np.zeros(truth.shape, bool)
    for start in random.choice(np.argwhere(free), strokes):
        turn = random.uniform(0, 2 * np.pi)
        line = start + np.arange(60)[:, None] * [np.sin(turn), np.cos(turn)]
        marks[tuple(np.clip(line, 0, np.subtract(truth.shape, 1)).astype(int).T)] = True
    return truth * np.isin(truth, chosen), ndimage.binary_dilation(marks, iterations=2) & free


def outline_distance(found, truth):
    """The median, from each pixel of the found outline to the true one."""
    ours, theirs = ((mask > 0) & ~ndimage.minimum_filter(mask > 0, 3) for mask in (found, truth))
    return float(np.median(ndimage.distance_transform_edt(~theirs)[ours]))


def rods(random, shape=(128, 160)):
    """Dark rods with a halo, in rafts of three that lie side by side; and their labels."""
    labels, places = np.zeros(shape, int), np.indices(shape)
    for _ in range(60):
        y, x = places - random.uniform(22, np.subtract(shape, 22))[:, None, None]
        turn = random.uniform(0, np.pi)
        along, across = y * np.sin(turn) + x * np.cos(turn), y * np.cos(turn) - x * np.sin(turn)
        raft = [
            np.hypot(np.maximum(abs(along) - random.uniform(7, 13), 0), across - side) < 4.2
            for side in (-9, 0, 9)
        ]
        if not labels[ndimage.binary_dilation(np.any(raft, axis=0), iterations=2)].any():
            for rod in raft:
                labels[rod] = labels.max() + 1
    dense = ndimage.gaussian_filter(1.0 * (labels > 0), 1.2)
    light = 1 - 0.8 * dense + 0.5 * ndimage.gaussian_filter(dense, 5)
    return random.normal(200 * light, 4).astype(np.uint16), labels
