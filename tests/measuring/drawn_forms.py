"""Tissues, membranes, rods and blebbing cells whose curvatures are known."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree


def rod(radius, angle=0.0, centre=(50.2, 50.4), length=80, width=11, shape=(100, 100)):
    """An arc with round poles. `length` is from pole to pole. Returns the mask and both ends."""
    along = np.linspace(-0.5, 0.5, 600) * (length - width) / radius
    line = radius * (np.sin(along) + 1j * (1 - np.cos(along)))
    line = (line - line.mean()) * np.exp(1j * angle)
    points = np.column_stack([line.imag, line.real] + [0.4 * line.real] * (len(shape) - 2))
    if len(shape) == 3:
        points[:, 1] *= np.sqrt(1 - 0.4**2)
    voxels = np.indices(shape).reshape(len(shape), -1).T
    distances = KDTree(points + centre).query(voxels, distance_upper_bound=width)[0]
    return (distances < width / 2).reshape(shape), points[[0, -1]] + centre


class Foam:
    """Each cell holds what is nearest to its seed, by a measure of its own: walls are arcs."""

    def __init__(self, seed, side=300, step=50, ndim=2):
        self.random = random = np.random.default_rng(seed)
        places = np.indices((side // step + 1,) * ndim).reshape(ndim, -1).T.astype(float)
        places[:, -1] += places[:, :-1].sum(axis=1) % 2 / 2
        self.seeds = (places + random.uniform(-0.2, 0.2, places.shape)) * step
        self.reaches = random.uniform(0.8, 1.25, len(places))
        self.voxels = np.moveaxis(np.indices((side,) * ndim, np.float32), 0, -1)
        self.labels = np.zeros((side,) * ndim, np.uint16)
        least = np.full(self.labels.shape, np.inf)
        for label, (place, reach) in enumerate(zip(self.seeds, self.reaches, strict=True), 1):
            distance = np.linalg.norm(self.voxels - place, axis=-1) / reach
            self.labels[distance < least] = label
            least = np.minimum(least, distance)

    def curvature(self, labels, neighbours):
        a, b = np.asarray(labels) - 1, np.asarray(neighbours) - 1
        apart = np.linalg.norm(self.seeds[a] - self.seeds[b], axis=-1)
        return (self.reaches[b] / self.reaches[a] - self.reaches[a] / self.reaches[b]) / apart

    def error(self, table):
        """The mean error over the truth's mean size, and the share within two errors."""
        true = self.curvature(table.label, table.neighbour)
        misses = table.curvature_mean.to_numpy() - true
        within = np.mean(abs(misses) < 2 * table.curvature_error)
        return abs(misses).mean() / abs(true).mean(), within

    def angle(self, label, corner):
        """Of a cell, in degrees, at the corner of three that is nearest to `corner`."""
        offsets = corner - self.seeds
        distances = np.linalg.norm(offsets, axis=1)
        slopes = (offsets / (distances * self.reaches)[:, None]) @ [1, 1j]
        a, b = (n for n in np.argsort(distances / self.reaches)[:3] if n != label - 1)
        own = slopes[label - 1]
        return 180 - abs(np.angle((own - slopes[a]) / (own - slopes[b]), deg=True))

    def with_gaps(self):
        return self.labels * (
            ndimage.grey_dilation(self.labels, footprint=_cross(self.labels.ndim)) == self.labels
        )

    def image(self, photons=100):
        """Walls stained evenly, blurred and counted."""
        own, nearest = self.labels - 1, np.full(self.labels.shape, np.inf)

        def measure(cell):
            offsets = self.voxels - self.seeds[cell]
            distances = np.linalg.norm(offsets, axis=-1) + 1e-9
            return distances / self.reaches[cell], offsets / (distances * self.reaches[cell])[
                ..., None
            ]

        level, slope = measure(own)
        for cell in range(len(self.seeds)):
            other, tilt = measure(cell)
            away = (other - level) / (np.linalg.norm(tilt - slope, axis=-1) + 1e-9)
            nearest = np.where(own == cell, nearest, np.minimum(nearest, away))
        light = ndimage.gaussian_filter(np.exp(-(nearest**2) / (2 * 0.7**2)), 1.1)
        return self.random.poisson(photons * (light / light.max() + 0.1)).astype(np.uint16)


def _cross(ndim):
    return ndimage.generate_binary_structure(ndim, 1)


def membrane(kind, radius=30, thickness=4, seed=0, spacing=(1, 1, 1)):
    """A rough "ball" or "tube" without its top and bottom, as in a tomogram.

    Returns the mask, and the middle surface's mean curvature and area.
    """
    random, half, lean = np.random.default_rng(seed), round(0.7 * radius), 0.2
    axes = (np.arange(-radius - 10, radius + 10, size) + random.random() for size in spacing)
    z, y, x = np.meshgrid(*axes, indexing="ij")
    across = (y + lean * z) / np.hypot(1, lean)
    distance = np.sqrt(x**2 + y**2 + z**2) if kind == "ball" else np.hypot(x, across)
    bumps = ndimage.gaussian_filter(random.normal(size=z.shape), 1.5 / np.array(spacing))
    mask = abs(distance - radius) < thickness / 2 + 0.4 * bumps / bumps.std()
    area = 2 * np.pi * radius * 2 * half * (1 if kind == "ball" else np.hypot(1, lean))
    return mask & (abs(z) < half), (1 if kind == "ball" else 0.5) / radius, area


def blebbing_cell(seed, blebs=6, roughness=0.0, frames=40):
    """A drifting disc of radius 45. Returns the movie, and each bleb's frame, angle and height."""
    random = np.random.default_rng(seed)
    times, angles = np.linspace(6, frames - 9, blebs).round(), random.permutation(blebs) * np.pi / 3
    truth = np.column_stack([times, angles, random.uniform(6, 12, blebs)])
    y, x = np.mgrid[:130, : 130 + frames]
    movie = []
    for frame in range(frames):
        place = x - 64.6 - frame + 1j * (y - 65.3)
        edge = 45.0
        for peak, angle, height in truth:
            if size := np.interp(frame - peak, [-3, 0, 7], [0, height, 0]):
                edge = edge + size * np.exp((np.cos(np.angle(place) - angle) - 1) / 0.16**2)
        noise = ndimage.gaussian_filter(random.normal(size=y.shape), 2)
        movie.append(abs(place) < edge + roughness * noise / noise.std())
    return np.array(movie, np.uint8), truth
