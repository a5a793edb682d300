"""Filaments and meshes of known curvature, for the tests and `benchmarks/motion.py`."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree


def arc(radius, middle, angle, length=None, tilt=None):
    """Points 0.1 apart, through `middle` with the heading `angle`. A `tilt` lifts it into 3D."""
    length = length or min(4 * radius, 150)
    turn = np.arange(-length / 2, length / 2, 0.1) / radius
    flat = radius * (np.sin(turn) + 1j * (1 - np.cos(turn))) * np.exp(1j * angle)
    if tilt is None:
        return np.column_stack([flat.imag, flat.real]) + middle
    return np.column_stack([flat.imag * np.sin(tilt), flat.imag * np.cos(tilt), flat.real]) + middle


def photographed(lines, shape, spacing=None, photons=100, seed=0, gains=None, blur=1.2):
    """Thin lines, blurred (twice as much along Z), with shot noise, background and an offset."""
    spacing = np.array(spacing or [1] * len(shape))
    widths = blur * np.array([2.5 / 1.2, 1, 1])[-len(shape) :]
    voxels = np.moveaxis(np.indices(shape), 0, -1) * spacing / widths
    light = np.zeros(shape)
    for line, gain in zip(lines, gains or [1] * len(lines), strict=True):
        near = np.zeros(shape, bool)
        near[*np.clip(np.round(line / spacing).astype(int), 0, np.array(shape) - 1).T] = True
        near = ndimage.maximum_filter(near, 2 * np.ceil(4 * widths / spacing).astype(int) + 1)
        light[near] += gain * np.exp(-(KDTree(line / widths).query(voxels[near])[0] ** 2) / 2)
    rng = np.random.default_rng(seed)
    counts = rng.poisson(photons * (light / (light.max() or 1) + 0.1))
    return np.round(100 + 4 * (counts + rng.normal(0, 1.5, shape))).astype(np.uint16)


def arc_errors(found, lines, radius):
    """For each line: the error of the mean curvature of the filament that follows it best, the
    share of its length that this covers, and their root mean square distance."""
    results = []
    for line in lines:
        places = found.points[["z", "y", "x"][-line.shape[1] :]].to_numpy()
        distances, labels = KDTree(line).query(places)[0], found.points.label.to_numpy()
        if not (distances < 2).any():
            results.append((1.0, 0.0, np.nan))
            continue
        best = np.bincount(labels[distances < 2]).argmax()
        row = found.table.set_index("label").loc[best]
        off = np.sqrt(np.mean(distances[labels == best] ** 2))
        results.append((row.curvature_mean * radius - 1, row.length / (0.1 * len(line)), off))
    return np.array(results)


def torus(around=96, across=40, noise=0.0, uneven=0.0, seed=0):
    """Vertices, faces, and the true largest and smallest curvature, for radii of 10 and 4.

    `noise` moves the vertices off the surface, in mean edge lengths; `uneven` along it, in cells.
    """
    rng = np.random.default_rng(seed)
    i, j = np.indices((around, across)).reshape(2, -1)
    u, v = (
        2 * np.pi * (k + rng.uniform(-uneven, uneven, len(k))) / n
        for k, n in ((i, around), (j, across))
    )
    ring = 10 + 4 * np.cos(v)
    vertices = np.column_stack([4 * np.sin(v), ring * np.sin(u), ring * np.cos(u)])
    a, b, c, d = (
        (i + p) % around * across + (j + q) % across for p, q in ((0, 0), (1, 0), (1, 1), (0, 1))
    )
    faces = np.vstack([np.column_stack([a, c, b]), np.column_stack([a, d, c])])
    edge = np.linalg.norm(vertices[faces] - vertices[np.roll(faces, 1, 1)], axis=2).mean()
    vertices = vertices + rng.normal(0, noise * edge, vertices.shape)
    return vertices, faces, np.array([np.full(len(v), 0.25), np.cos(v) / ring])


def torus_error(largest, smallest, truth):
    """The root mean square error of both principal curvatures, as a share of theirs."""
    return np.sqrt(np.mean((np.array([largest, smallest]) - truth) ** 2) / np.mean(truth**2))
