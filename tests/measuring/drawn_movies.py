"""Movies whose links and outlines are known, for the tests and `benchmarks/motion.py`."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree


@dataclass
class Colony:
    labels: np.ndarray
    """Numbered at random in each frame."""
    truth: np.ndarray
    parents: dict

    @classmethod
    def drawn(
        cls,
        seed=0,
        count=100,
        frames=20,
        shape=(512, 512),
        spacing=(1, 1),
        step=3.0,
        persistence=0.0,
        drift=0.0,
        missed=0.01,
    ):
        """Balls of radius 5 to 8 that wander, push each other, grow, divide, enter and leave.

        `step` is the root mean square length of a step, and `drift` that of the stage's jumps.
        """
        rng, ndim, extent = np.random.default_rng(seed), len(shape), np.multiply(shape, spacing)
        margin = 30 + 2 * drift
        count = round(count * np.prod(1 + 2 * margin / extent))
        places = rng.uniform(-margin, extent + margin, (count, ndim))
        radii, names = rng.uniform(5, 8, count), np.arange(1, count + 1)
        speeds, parents = rng.normal(0, step / ndim**0.5, places.shape), {}
        truth = np.zeros((frames, *shape), np.int32)
        for frame in truth:
            _push_apart(places, radii)
            for place, radius, name in zip(places, radii, names, strict=True):
                if rng.random() >= missed:
                    _paint(frame, place, radius * rng.normal(1, 0.02), name, spacing)
            kicks = rng.normal(0, step / ndim**0.5, places.shape)
            speeds = persistence * speeds + (1 - persistence**2) ** 0.5 * kicks
            places, radii = places + speeds + rng.normal(0, drift / ndim**0.5, ndim), radii * 1.005
            for mother in np.flatnonzero((rng.random(len(names)) < 0.03) & (radii > 6.5)):
                axis = rng.normal(size=ndim)
                axis *= radii[mother] / np.linalg.norm(axis)
                first = names.max() + 1
                parents |= dict.fromkeys([first, first + 1], names[mother])
                names[mother], radii[mother] = first, radii[mother] / 2 ** (1 / ndim)
                names, radii = np.append(names, first + 1), np.append(radii, radii[mother])
                places = np.vstack([places, places[mother] - axis])
                speeds = np.vstack([speeds, speeds[mother]])
                places[mother] += axis
        shuffled = [np.append(0, rng.permutation(names.max()) + 1)[frame] for frame in truth]
        return cls(np.array(shuffled, np.int32), truth, parents)

    def score(self, tracks):
        """The share of true links that were found, and of found links that are true."""
        true, found = (
            _links(self.labels, numbered, parents)
            for numbered, parents in (
                (self.truth, self.parents),
                (tracks.labels, dict(zip(tracks.table.label, tracks.table.parent, strict=True))),
            )
        )
        return len(true & found) / len(true), len(true & found) / len(found)


def _links(labels, numbered, parents):
    """Pairs of (frame, label), at most one missed frame apart."""
    links, last = set(), {}
    for time, (frame, numbers) in enumerate(zip(labels, np.asarray(numbered), strict=True)):
        names, first = np.unique(frame[frame > 0], return_index=True)
        here = dict(zip(numbers[frame > 0][first], ((time, name) for name in names), strict=True))
        for number, spot in here.items():
            origin = last.get(number) or last.get(parents.get(number))
            if origin and time - origin[0] <= 2:
                links.add((origin, spot))
        last |= here
    return links


def _push_apart(places, radii):
    for _ in range(10):
        a, b = KDTree(places).query_pairs(2 * radii.max(), output_type="ndarray").T
        apart = places[a] - places[b]
        distance = np.linalg.norm(apart, axis=1)
        push = apart * (np.maximum(radii[a] + radii[b] - distance, 0) / distance / 2)[:, None]
        np.add.at(places, a, push)
        np.add.at(places, b, -push)


def _paint(frame, place, radius, name, spacing):
    low = np.clip(np.ceil((place - radius) / spacing), 0, frame.shape).astype(int)
    high = np.clip(np.floor((place + radius) / spacing) + 1, 0, frame.shape).astype(int)
    if (high > low).all():
        box = tuple(map(slice, low, high))
        squares = sum(
            (i * h - c) ** 2 for i, h, c in zip(np.ogrid[box], spacing, place, strict=True)
        )
        frame[box][squares < radius**2] = name


def bumpy_cell(frames=50, drift=(0.6, 1.3), growth=0.0, stretch=0.0, bleb=0.0, turn=0.0):
    """Masks of a cell of radius 30 with a bump, and where the bump's tip is in each frame.

    By the last frame it has grown and stretched by those shares, pushed out a broad bleb of that
    height elsewhere, and turned by that angle.
    """
    y, x = np.mgrid[:170, :210]
    masks, tips = [], []
    for frame, done in enumerate(np.linspace(0, 1, frames)):
        centre = complex(65.3 + drift[1] * frame, 65.6 + drift[0] * frame)

        def radius(angle, done=done):
            bump, other = (np.angle(np.exp(1j * (angle - at))) for at in (1.1, 2.9))
            body = 30 * (1 + growth * done) * (1 + stretch * done * np.cos(2 * angle))
            return body + 6 * np.exp(-(bump**2) / 0.05) + bleb * done * np.exp(-(other**2) / 0.2)

        arms = (x + 1j * y - centre) * np.exp(-1j * turn * done)
        masks.append(abs(arms) < radius(np.angle(arms)))
        tip = centre + radius(1.1) * np.exp(1j * (1.1 + turn * done))
        tips.append((tip.imag, tip.real))
    return np.array(masks), np.array(tips)


def stripe_drift(kymograph, tips):
    """How far the position nearest to the tip strays from its first, as a share of all."""
    nearest = np.linalg.norm(kymograph.points - tips[:, None], axis=2).argmin(axis=1)
    return abs(((nearest - nearest[0]) / kymograph.points.shape[1] + 0.5) % 1 - 0.5).max()


def with_faults(rng, labels, share=0.04):
    """In every other frame, so many cells are each split, missed, or merged with a near one."""
    movie = labels.copy()
    for frame in movie[1:-1:2]:
        for name in np.unique(frame)[1:]:
            cell, fault = frame == name, rng.random() // share
            if fault == 0 and cell.any():
                across = np.indices(frame.shape)[-1]
                frame[cell & (across > np.median(across[cell]))] = movie.max() + 1
            elif fault == 1:
                frame[cell] = 0
            elif fault == 2:
                near = frame[ndimage.binary_dilation(cell, iterations=3) & ~cell]
                frame[cell] = near.max(initial=0) or name
    return movie
