"""Curvature from the raw image: its error, its error bars, brightness along it, and speed."""

from functools import partial

import numpy as np
from skimage.io import imread
from skimage.measure import regionprops_table
from skimage.segmentation import expand_labels

import napari_curvature as nc
from benchmarks.common import seconds, table
from napari_curvature.engine.remarks import collected_remarks
from tests.measuring.drawn_cells import KINDS, MASKS, Cell, nuclei_field

SEEDS = {2: 24, 3: 4}
STAINS = ("body", "membrane")


def accuracy(cells):
    """Means over the seeds, each with another fault in its mask."""
    for (ndim, kind), group in cells.items():
        plain = [c.score(nc.curvature_points(c.mask(), spacing=c.spacing)) for c in group]
        yield f"{ndim}D {kind}", "exact mask, no image", *scores(plain), *[""] * 6
        for stain in STAINS:
            row = []
            for photons in (100, 20, 3):
                results = []
                for seed, cell in enumerate(group):
                    mask = cell.mask(MASKS[seed % len(MASKS)], stain)
                    image = cell.picture(stain, photons, seed)
                    points = nc.curvature_points(mask, image=image, spacing=cell.spacing)
                    results.append(cell.score(points))
                row += scores(results)
            yield f"{ndim}D {kind}", stain, *row


def scores(results):
    error, covered, ratio = np.mean(results, axis=0)
    return f"{error:.1%}", f"{covered:.0%}", f"{ratio:.1f}"


def evenness(cells):
    """Of an evenly stained, blebbed cell: the most convex fifth over the most concave."""
    for ndim in SEEDS:
        for stain in STAINS:
            row = []
            for side in ("across", "inside", "outside"):
                ratios = []
                for seed, cell in enumerate(cells[ndim, "blebbed"]):
                    points = nc.curvature_points(
                        cell.mask(MASKS[seed % len(MASKS)], stain),
                        image=cell.picture(stain, seed=seed),
                        intensity=cell.picture(stain, seed=seed + 100) - 100.0,
                        band_side=side,
                        spacing=cell.spacing,
                    )
                    light = points.sort_values("curvature").intensity.to_numpy()
                    fifths = [part.mean() for part in np.array_split(light, 5)]
                    ratios.append(fifths[-1] / fifths[0] - 1)
                row.append(f"{np.mean(ratios):+.1%}")
            yield f"{ndim}D {stain}", *row


def speed():
    labels, image = nuclei_field(2048)
    wanted = ("area", "perimeter", "eccentricity", "solidity")
    peer = seconds(partial(regionprops_table, labels, properties=wanted))
    yield "`regionprops_table`", peer, 1.0
    for name, options in (("labels alone", {}), ("with `image`", {"image": image})):
        own = seconds(partial(nc.measure_curvature, labels, **options))
        yield f"`measure_curvature`, {name}", own, own / peer


def real_nuclei(data):
    """There is no truth, but two masks of one nucleus should give one answer."""
    changes = []
    for path in sorted(data.glob("nuclei/*_image.png")):
        image, labels = imread(path), imread(str(path).replace("_image", "_labels"))
        row = []
        for options in ({}, {"image": image}):
            a, b = (
                nc.measure_curvature(m, **options) for m in (labels, expand_labels(labels, 1.5))
            )
            free = ~b.touches_border & ~a.too_small & (b.contact_fraction == 0)
            row += [
                abs(b[name] / a[name] - 1)[free] for name in ("enclosed_area", "bending_energy")
            ]
        changes.append(row)
    medians = [f"{np.nanmedian(np.concatenate(part)):.1%}" for part in zip(*changes, strict=True)]
    return [["labels alone", *medians[:2]], ["with `image`", *medians[2:]]]


def main(data):
    cells = {
        (ndim, kind): [Cell.drawn(kind, ndim, seed) for seed in range(count)]
        for ndim, count in SEEDS.items()
        for kind in KINDS
    }
    figures = ["Error", "Within two bars", "Bar over error"]
    with collected_remarks():
        header = ["Shape", "Stain", *(f"{f}, {n} photons" for n in (100, 20, 3) for f in figures)]
        table("Curvature from the image", header, accuracy(cells))
        header = ["Even stain", "across", "inside", "outside"]
        table("Brightness on bumps against dents", header, evenness(cells))
        if data:
            header = ["", "`enclosed_area`", "`bending_energy`"]
            table("Median change when real nuclei's labels grow a pixel", header, real_nuclei(data))
        table("1,024 nuclei in 2048²", ["", "Seconds", "Ratio"], speed())
