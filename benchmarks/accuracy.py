"""Maps and measurements against analytic shapes. Each figure is the worst over its trials."""

from functools import partial

import numpy as np
from scipy.spatial import KDTree
from skimage.measure import points_in_poly

import napari_curvature as nc
from benchmarks.common import seconds, table
from napari_curvature.engine.grid import resolve_grid
from napari_curvature.measuring.objects.function import measure_objects

VOXELS = {"Disc": (1, 1), "Disc, 3:1": (3, 1), "Ball": (1, 1, 1), "Ball, 3:1:1": (3, 1, 1)}
TURN = np.linspace(0, 2 * np.pi, 2000, endpoint=False)
OUTLINES = {
    f"Ellipse {a} x {b}": a * np.cos(TURN) + 1j * b * np.sin(TURN)
    for a, b in ((20, 10), (40, 20), (45, 15))
}
OUTLINES["Three gentle lobes, radius 25"] = 25 * (1 + 0.08 * np.cos(3 * TURN)) * np.exp(1j * TURN)
OUTLINES["Five lobes, dents of radius 4.6"] = 30 * (1 + 0.2 * np.cos(5 * TURN)) * np.exp(1j * TURN)


def around(extent, spacing, seed):
    shifts = np.random.default_rng(seed).random(len(spacing)) * bool(seed)
    axes = [
        (np.arange(-(extent // h) - 7, extent // h + 8) + s) * h
        for h, s in zip(spacing, shifts, strict=True)
    ]
    return np.meshgrid(*axes, indexing="ij")


def percent(values):
    return [f"{value:.1%}" for value in np.abs(values).max(axis=0)]


def maps():
    for name, spacing in VOXELS.items():
        errors = []
        for radius in (8, 16, 40):
            distance = np.linalg.norm(around(radius + 6, spacing, 1), axis=0)
            image = np.tanh((radius - distance) / (2 * max(spacing)))
            edge = abs(distance - radius) < 0.75
            ratio = (nc.curvature(image, "level_set", spacing=spacing) * distance)[edge]
            errors.append([ratio.mean() - 1, ratio.std()])
        yield name, *percent(errors)
    z, y, x = around(30, (1, 1, 1), 1)
    ring = np.hypot(y, x)
    shapes = {"Cylinder": (ring, 0 * ring), "Torus": (np.hypot(ring - 20, z), (ring - 20) / ring)}
    for name, (distance, lean) in shapes.items():
        image, edge = np.tanh((8 - distance) / 2), abs(distance - 8) < 0.75
        for kind, truth in (("level_set_max", 1), ("level_set_min", lean)):
            error = (nc.curvature(image, kind) * distance - truth)[edge]
            yield f"{name}, `{kind}` (of 1/r)", *percent([[error.mean(), error.std()]])


def masks():
    for name, spacing in VOXELS.items():
        errors = []
        for radius, seed in [*((r, s) for r in (10, 14, 25) for s in range(4)), (50, 1)]:
            mask = np.linalg.norm(around(radius, spacing, seed), axis=0) <= radius
            row = nc.measure_curvature(mask, spacing=spacing).iloc[0]
            size = (
                row.perimeter / (2 * np.pi * radius)
                if mask.ndim == 2
                else row.area / (4 * np.pi * radius**2)
            )
            total = row.integrated_gaussian / (4 * np.pi) - 1 if mask.ndim == 3 else 0
            errors.append(
                [
                    row.curvature_mean * radius - 1,
                    row.curvature_std / row.curvature_mean,
                    size - 1,
                    total,
                ]
            )
        yield name, *percent(errors)[: 1 + len(spacing)], *[""] * (3 - len(spacing))


def profiles():
    for name, curve in OUTLINES.items():
        slope, bend = (
            (np.roll(curve, -1) - np.roll(curve, 1)) / 2,
            np.roll(curve, -1) + np.roll(curve, 1) - 2 * curve,
        )
        truth, errors = (slope.conj() * bend).imag / abs(slope) ** 3, []
        for angle in np.linspace(0, np.pi / 2, 12):
            placed = curve * np.exp(1j * angle) + 50 + 50j + angle * (0.7 + 0.4j)
            corners = np.column_stack([placed.real, placed.imag])
            mask = points_in_poly(np.argwhere(np.ones((104, 104))), corners[::4]).reshape(104, 104)
            piece = measure_objects(mask, resolve_grid(mask.shape), None)[0].pieces[0]
            nearest = KDTree(corners).query(piece.points)[1]
            errors.append(
                [abs(piece.values["curvature"] - truth[nearest]).max() / abs(truth).max()]
            )
        yield name, *percent(errors)


def developable():
    """Cones and cylinders have no Gaussian curvature, so all that a scheme shows is error."""
    y, x = np.mgrid[-50:51, -50:51]
    radius = np.hypot(y, x)
    surfaces = {"Cone, slope 1": 50 - radius, "Cone, slope 5": 5 * (50 - radius)}
    surfaces["The same, rounded to 8 bits"] = surfaces["Cone, slope 5"].clip(0).round()
    for name, across in (("along an axis", x), ("at 45°", (x + y) / 2**0.5)):
        surfaces[f"Cylinder {name}"] = np.sqrt(np.maximum(30**2 - across**2, 0))
    for name, height in surfaces.items():
        maps = [
            nc.curvature(height, "weighted_gaussian", scheme=s)
            for s in ("angle_deficit", "classical")
        ]
        yield name, *(f"{abs(values[(radius > 2) & (radius < 45)]).mean():.1e}" for values in maps)


def cost():
    for ndim in (2, 3):
        nucleus = np.linalg.norm(np.indices((20,) * ndim) - 9.3, axis=0) < 7.5
        times = []
        for rows in (10, 100):
            labels = np.kron(
                np.arange(1, 20 * rows + 1).reshape((1,) * (ndim - 2) + (rows, 20)), nucleus
            )
            times.append(seconds(partial(nc.measure_curvature, labels), budget=0))
        yield f"{ndim}D", *times, times[1] / times[0]


def main(data):
    table(
        "`level_set` on smooth edges, radius 8 to 40",
        ["Shape", "Error of the mean", "Scatter"],
        maps(),
    )
    header = [
        "Mask",
        "Error of `curvature_mean`",
        "`curvature_std` over it",
        "Error of size",
        "Error of `integrated_gaussian`",
    ]
    table("`measure_curvature`, radius 10 to 50", header, masks())
    table("Profiles at 12 rotations", ["Mask", "Largest error over the peak"], profiles())
    table(
        "Mean size of `weighted_gaussian` where it should be 0",
        ["Surface", "`angle_deficit`", "`classical`"],
        developable(),
    )
    table("Seconds to measure nuclei", ["", "200", "2,000", "Ratio"], cost(), 1)
