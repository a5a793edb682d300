"""Tracking, kymographs, filaments and meshes, against drawn truth."""

from itertools import pairwise

import numpy as np
import tifffile
from scipy.optimize import linear_sum_assignment
from skimage.measure import regionprops_table

import napari_curvature as nc
from benchmarks.common import table
from napari_curvature.engine.remarks import collected_remarks
from tests.measuring.drawn_forms import blebbing_cell
from tests.measuring.drawn_movies import Colony, bumpy_cell, stripe_drift
from tests.measuring.drawn_shapes import arc, arc_errors, photographed, torus, torus_error
from tests.measuring.filaments.reimaged_lines import WAYS, shifts, waves, worms

MOVIES = {
    "Steps of 3": {},
    "Steps of 3, and the stage jumps by 30": {"drift": 30},
    "3D, voxels 3:1:1": {"shape": (30, 200, 200), "spacing": (3, 1, 1), "frames": 10},
    "4,000 cells": {"count": 4000, "shape": (2500, 2500), "frames": 5},
    "Straight steps of 16": {"step": 16, "persistence": 0.95},
    "Random steps of 8": {"step": 8},
    "Random steps of 16, a quarter as dense": {"step": 16, "shape": (1024, 1024)},
}
CHANGES = {
    "Drifts": {},
    "And grows by half": {"growth": 0.5},
    "And stretches by a quarter": {"stretch": 0.25},
    "And pushes out a bleb of 20 pixels": {"bleb": 20},
    "And turns by 86 degrees, with `rotation=True`": {"turn": 1.5},
}
TORI = {
    "Clean": {},
    "Unevenly sampled": {"uneven": 0.35},
    "Coarse: 448 vertices": {"around": 32, "across": 14},
    "Noise of 0.05 edges": {"noise": 0.05},
    "Noise of 0.2 edges": {"noise": 0.2},
}


def links():
    for name, movie in MOVIES.items():
        scores, bounds = [], []
        for seed in range(1, 4):
            colony = Colony.drawn(seed, **movie)
            scores.append(colony.score(nc.track_cells(colony.labels, spacing=movie.get("spacing"))))
            if name.startswith("Random"):
                bounds.append(informed(colony, movie["step"]))
        shares = (f"{share:.1%}" for share in np.mean(scores, axis=0))
        yield name, *shares, f"{np.mean(bounds):.1%}" if bounds else ""


def informed(colony, step):
    """The links that an optimal assignment gets right, when it is told which cells go on
    undivided and uncut, and how their places and sizes vary."""
    features, right = [], []
    for frame in colony.truth:
        cut = np.concatenate([frame[[0, -1]], frame[:, [0, -1]]], axis=None)
        found = regionprops_table(frame, properties=("label", "centroid", "area"))
        places = np.array([found["centroid-0"], found["centroid-1"]]) / (step / 2**0.5)
        rows = np.vstack([places, np.log(found["area"]) / 0.057]).T
        features.append(
            {n: row for n, row in zip(found["label"], rows, strict=True) if n not in cut}
        )
    for old, new in pairwise(features):
        a, b = (np.array([one[n] for n in sorted(old.keys() & new)]) for one in (old, new))
        right += list(np.equal(*linear_sum_assignment(((a[:, None] - b) ** 2).sum(axis=2))))
    return np.mean(right)


def stripes():
    for name, change in CHANGES.items():
        masks, tips = bumpy_cell(**change)
        found = nc.kymograph(masks, 1, positions=400, rotation="turn" in change)
        yield name, f"{stripe_drift(found, tips):.1%}"


def speeds():
    radius = np.hypot(*np.mgrid[-70:71, -70:71] + 0.3)
    for speed in (0.25, 1.0, 2.0):
        found = nc.kymograph(np.array([radius < 20 + speed * t for t in range(20)]), 1).speed
        yield speed, f"{found.mean() / speed - 1:+.1%}", found.std()


def blebs():
    for roughness in (0, 0.3, 0.6):
        heights, others = [], 0
        for seed in range(10, 13):
            movie, truth = blebbing_cell(seed, roughness=roughness)
            found = nc.kymograph(movie, 1).protrusions
            turns = np.exp(1j * (found.position.to_numpy()[:, None] * np.pi / 100 - truth[:, 1]))
            timely = abs(found.peak_frame.to_numpy()[:, None] - truth[:, 0]) <= 1
            rows, own = np.nonzero(timely & (abs(np.angle(turns)) < 0.2))
            heights += list(abs(found.height.to_numpy()[rows] / truth[own, 2] - 1))
            calm = nc.kymograph(blebbing_cell(seed, 0, roughness)[0], 1).protrusions
            others += len(found) - len(set(own)) + len(calm)
        yield roughness, f"{len(heights)}/18", others, f"{np.mean(heights):.0%}, {max(heights):.0%}"


def arcs():
    for name, gains, ndim, photons in (
        ("2D, alone", [1], 2, 100),
        ("2D, crossed at 45 degrees", [1, 1], 2, 100),
        ("The same, 20 photons", [1, 1], 2, 20),
        ("2D, crossed, one at 40% brightness", [1, 0.4], 2, 100),
        ("3D, crossed, voxels 3:1:1", [1, 1], 3, 100),
    ):
        row = [arc_scores(radius, gains, ndim, photons) for radius in (20, 50, 200)]
        yield name, *row


def arc_scores(radius, gains, ndim, photons):
    scores = []
    for seed in range(10, 22 if ndim == 2 else 14):
        # In every other image, the two arcs bend in opposite ways.
        angles = seed * 0.9 + np.array([0, np.pi / 4 + np.pi * (seed % 2)])[: len(gains)]
        if ndim == 2:
            lines = [arc(radius, (100.3, 100), angle) for angle in angles]
            shape, spacing = (200, 200), None
        else:
            lines = [arc(radius, (45, 60, 60), a, min(4 * radius, 100), 0.6) for a in angles]
            shape, spacing = (30, 120, 120), (3, 1, 1)
        image = photographed(lines, shape, spacing, photons, seed, gains)
        scores += list(arc_errors(nc.trace_filaments(image, spacing=spacing), lines, radius))
    errors, shares, _ = abs(np.array(scores)).T
    whole = np.count_nonzero(abs(shares - 1) < 0.1)
    return f"{errors.mean():.1%}, {errors.max():.1%}, {whole}/{len(shares)}"


def imaging(data):
    images = {
        "Drawn, stiff": (photographed(*worms(4), photons=400), 10),
        "Drawn, floppy": (photographed(*worms(4, 1, 100, 100), photons=400), 8),
        "Drawn waves": (photographed(*waves(), photons=400), 5),
    }
    real = {"filaments/sine_0.16um": 3.5, "filaments/sine_0.31um": 2, "filaments/spiral_0.16um": 6}
    for name, sigma in (real | {"stacks/microtubules": 10} if data else {}).items():
        images[name] = tifffile.imread(data / f"{name}.tif"), sigma
    for name, (image, sigma) in images.items():
        for given in (None, sigma):
            found = (shifts(image, way, seeds=6, sigma=given) for way in WAYS)
            cells = (f"{row.map('{:+.0%}'.format).str.cat(sep=', ')} ({n:.0%})" for row, n in found)
            yield name, str(given or "default"), *(cell.replace("+nan%", "-") for cell in cells)


def tori():
    try:
        import igl
    except ImportError:
        igl = None
    for name, flaws in TORI.items():
        vertices, faces, truth = torus(**flaws)
        found = nc.mesh_curvature(vertices, faces)
        peer = ["not installed"] * 2
        if igl:
            errors = {}
            for rings in range(2, 9):
                bends = np.array(igl.principal_curvature(vertices, faces, rings)[2:4])
                bends *= np.sign(bends.sum())
                errors[rings] = torus_error(bends.max(axis=0), bends.min(axis=0), truth)
            peer = [f"{errors[5]:.1%}", f"{min(errors.values()):.1%}"]
        yield name, f"{torus_error(found.largest, found.smallest, truth):.1%}", *peer


def main(data):
    with collected_remarks():
        header = ["Movie", "True links found", "Found links true", "Informed assignment"]
        table("Tracking", header, links())
        table("A bump's stripe over 50 frames", ["The cell", "Greatest drift"], stripes())
        table("A growing disc", ["Pixels per frame", "Error of the mean", "Scatter"], speeds())
        table("Blebs", ["Jitter", "Found", "False", "Height: mean and worst error"], blebs())
        title = "Arcs: mean and worst error of the mean curvature, and arcs traced whole"
        table(title, ["Arcs", "Radius 20", "Radius 50", "Radius 200"], arcs())
        title = "Shift of the mean length, mean and greatest curvature and energy (lines compared)"
        table(title, ["Filaments", "`sigma`", *WAYS], imaging(data))
        table("Tori", ["Torus", "mesh_curvature", "libigl, default", "libigl, best"], tori())
