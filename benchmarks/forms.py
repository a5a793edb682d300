"""Walls, sheets and midlines against drawn truth, and the time that a tomogram takes."""

import subprocess
import sys

import numpy as np
import pandas as pd
from scipy import ndimage
from skimage.segmentation import find_boundaries, watershed

import napari_curvature as nc
from benchmarks.common import table
from napari_curvature.engine.remarks import collected_remarks
from tests.measuring.drawn_forms import Foam, membrane, rod

SHELLS = [("ball", 30, 4), ("tube", 30, 4), ("ball", 30, 2), ("tube", 15, 3), ("tube", 8, 3)]
TOMOGRAM = """
import resource, sys, time, warnings
import napari_curvature as nc
warnings.simplefilter("ignore")
start = time.perf_counter()
found = nc.sheet_curvature(nc.open_stack(sys.argv[1]))
count, seconds = len(found.points), time.perf_counter() - start
scale = 1 if sys.platform == "darwin" else 1024
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * scale
print(len(found.table), count, round(seconds), round(peak / 1e9, 2))
"""


def walls():
    scores = {}
    for seed in range(10, 14):
        foam = Foam(seed)
        image = foam.image()
        cores = foam.labels * ~ndimage.binary_dilation(find_boundaries(foam.labels), iterations=3)
        flooded = watershed(ndimage.gaussian_filter(image.astype(float), 1), cores)
        for name, labels, light in (
            ("Exact labels", foam.labels, None),
            ("With a gap of a pixel", foam.with_gaps(), None),
            ("Exact labels and the image", foam.labels, image),
            ("A watershed of the image", flooded, None),
            ("That watershed and the image", flooded, image),
        ):
            found = nc.wall_curvature(labels, image=light).table.query("length > 20")
            true = foam.curvature(found.label, found.neighbour)
            squared = np.sqrt(np.mean((found.curvature_mean - true) ** 2) / np.mean(true**2))
            scores.setdefault(name, []).append([*foam.error(found), squared])
    foam = Foam(10, side=90, step=45, ndim=3)
    found = nc.wall_curvature(foam.labels).table.query("area > 400")
    true = foam.curvature(found.label, found.neighbour)
    squared = np.sqrt(np.mean((found.curvature_mean - true) ** 2) / np.mean(true**2))
    scores["3D, exact labels, walls above 400 voxels"] = [[*foam.error(found), squared]]
    for name, rows in scores.items():
        error, covered, squared = np.mean(rows, axis=0)
        yield name, f"{error:.0%}", f"{squared:.0%}", f"{covered:.0%}"


def sheets():
    for kind, radius, thickness in SHELLS:
        scores = []
        for seed in (10, 11):
            mask, true, area = membrane(kind, radius, thickness, seed)
            found = nc.sheet_curvature(mask)
            row, points = found.table.iloc[0], found.points
            squared = np.average((points.curvature / true - 1) ** 2, weights=points.weight)
            scores.append([row.curvature_mean / true - 1, np.sqrt(squared), row.area / area - 1])
        worst = (f"{error:.1%}" for error in np.abs(scores).max(axis=0))
        yield f"{kind.capitalize()} of radius {radius}, {thickness} thick", *worst


def rods():
    random = np.random.default_rng(1)
    for radius in (30, 60, 120):
        masks = (rod(radius, 7 * random.random(), 50 + random.random(2))[0] for _ in range(40))
        found = pd.concat(nc.midline_curvature(mask).table for mask in masks)
        errors = abs(found.curvature_mean * radius - 1)
        sizes = abs(found.length / 80 - 1).max(), abs(found.width / 11 - 1).max()
        yield radius, *(f"{error:.1%}" for error in (errors.mean(), errors.max(), *sizes))


def main(data):
    with collected_remarks():
        header = ["Input", "Mean error", "Root mean square", "Within two errors"]
        table("Walls longer than 20 pixels", header, walls())
        table("Rough, open shells", ["Shell", "Mean", "Points", "Area"], sheets())
        header = ["Radius", "Mean error", "Worst", "Length, worst", "Width, worst"]
        table("40 rods, 80 long and 11 wide", header, rods())
    if data:
        # In a process of its own, whose peak memory is the tomogram's.
        command = [sys.executable, "-c", TOMOGRAM, data / "membranes/mitochondria_er.mrc.gz"]
        row = subprocess.run(command, check=True, capture_output=True, text=True).stdout.split()
        table("A tomogram, from its file", ["Sheets", "Points", "Seconds", "GB"], [row])
