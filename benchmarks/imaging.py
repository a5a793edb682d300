"""Whether one specimen gives the same numbers, however it is imaged. The twenty cells that change
most are drawn into trust-sheets/."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from skimage.io import imread

import napari_curvature as nc
from benchmarks.common import table
from benchmarks.trust import SHEETS
from napari_curvature.engine.remarks import collected_remarks
from napari_curvature.recipes.measurement import measure
from tests.measuring.drawn_cells import bleb_errors, blebbed_ball
from tests.measuring.reimaged import (
    WAYS,
    Specimen,
    expert_counts,
    plain_table,
    same_cells,
    shifts,
    wall_faults,
)

# The stain, the images, whether their cells are found anew in each copy, and a scale in pixels.
SETS = {
    "Leaves": ("membrane", "experiments/leaves/*/*.tif", True, 6),
    "Fibroblasts": ("body", "experiments/fibroblasts/*/*.tif", True, 8),
    "Nuclei": ("body", "nuclei/*_image.png", False, 4),
    "Ovules' nuclei": ("body", "volumes/ovule_nuclei.tif", False, 4),
}


def copies(path, stain, anew):
    """The specimen under the name "", and its copies."""
    stack = nc.open_stack(path).compute()
    if anew:
        labels = nc.segment_cells(stack.data, stain=stain, spacing=stack.spacing)
    else:
        labels = imread(path.with_stem(path.stem.removesuffix("_image") + "_labels"))
    first = Specimen(stack.data, labels.astype(int), stack.spacing)
    others = {way: first.reimaged(way) for way in WAYS}
    return {"": first} | {k: one.found_anew(stain) if anew else one for k, one in others.items()}


def changes(name, specimens, stain, pixels):
    """The means over the same cells: their shifts in bending energy, dents and tips."""
    methods = {
        "default": lambda one, size: one.table(stain=stain),
        f"`sigma` of {pixels} pixels": lambda one, size: one.table(
            stain=stain, sigma=pixels * size
        ),
    }
    if specimens[0][""].labels.ndim == 2:
        methods["masks under one Gaussian"] = lambda one, size: plain_table(one, pixels * size)
    for method, tabulate in methods.items():
        tables = [
            {k: tabulate(v, one[""].spacing[-1]) for k, v in one.items()} for one in specimens
        ]
        pairs = {
            way: pd.concat(
                [same_cells(one[""], one[way]) for one in tables], keys=range(len(tables))
            )
            for way in WAYS
        }
        columns = [c for c in ("bending_energy", "dents", "tips") if c in tables[0][""]]
        cells = ("; ".join(f"{100 * v:+.0f}" for v in shifts(p, columns)) for p in pairs.values())
        yield f"{name}, {method}", len(pairs["dimmer"]), *cells
        if "sigma" in method:
            sheet(name, pd.concat(pairs), specimens, stain)


def sheet(name, pairs, specimens, stain):
    ratios = pairs["second"].bending_energy / pairs["first"].bending_energy
    figure = Figure(figsize=(20, 13), layout="constrained")
    panels = iter(figure.subplots(5, 8).flat)
    for way, number, label in abs(np.log(ratios)).nlargest(20).index:
        for shown in ("", way):
            image, labels, spacing = specimens[number][shown]
            mask, size = labels == label, np.array(spacing)
            near = np.argwhere(mask)
            plane = (round(near[:, 0].mean()),) * (mask.ndim - 2)
            points = measure(
                nc.Stack(labels, None, spacing), None, [label], image=image, stain=stain
            ).points
            points = points[abs(points.z / size[0] - plane[0]) < 0.5] if plane else points
            axes, (low, high) = next(panels), np.percentile(near, [0, 100], axis=0)
            axes.imshow(image[plane], "gray", vmax=np.percentile(image[mask], 99.5))
            axes.contour(mask[plane], [0.5], colors="lime", linewidths=0.4)
            axes.scatter(points.x / size[-1], points.y / size[-2], 2, "red")
            axes.set(xlim=(low[-1] - 6, high[-1] + 6), ylim=(high[-2] + 6, low[-2] - 6))
            axes.set_title(shown and f"{way}: {ratios[way, number, label]:.2f}")
            axes.set_axis_off()
    SHEETS.mkdir(exist_ok=True)
    figure.savefig(SHEETS / f"imaging_{name.split()[-1]}.png", dpi=90)


def walls(specimens):
    for way in ("", "dimmer", "binned"):
        faults = []
        for one in specimens:
            points = nc.curvature_points(one[way].labels, image=one[way].image, stain="membrane")
            bright = one[way if way == "binned" else ""].image
            faults.append(wall_faults(points, one[way].labels, bright))
        off, inside = map(np.concatenate, zip(*faults, strict=True))
        yield way or "as recorded", f"{(off <= 2).mean():.2%}", f"{(inside > 1).mean():.2%}"


def tips(data):
    misses = [nc.measure_curvature(m).tips.max() - count for m, count in expert_counts(data)]
    yield "Leaf cells: off the experts' mean, root mean square", np.sqrt(np.mean(np.square(misses)))
    for spacing in ((1, 1, 1), (3, 1, 1)):
        balls = map(partial(blebbed_ball, spacing=spacing), range(4))
        errors = [bleb_errors(nc.find_tips(m, spacing=spacing).table, *true) for m, *true in balls]
        errors = np.concatenate(errors)
        yield f"Masks of 40 blebs, voxels {spacing}: found", len(errors)
        yield "Their heights: worst error", f"{abs(errors).max():.0%}"


def main(data):
    if not data:
        return
    with collected_remarks():
        for name, (stain, pattern, anew, pixels) in SETS.items():
            specimens = [copies(path, stain, anew) for path in sorted(data.glob(pattern))]
            title = f"{name}: shift in % of bending energy; dents; tips"
            table(title, ["", "Cells", *WAYS], changes(name, specimens, stain, pixels))
            if stain == "membrane":
                header = ["", "Within 2 pixels of the crest", "Over a pixel inside a neighbour"]
                table("Points on walls", header, walls(specimens))
        table("Tips", ["", ""], tips(data))
