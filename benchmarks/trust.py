"""Whether numbers hold on real, noisy images. The worst objects are drawn into trust-sheets/."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from skimage.io import imread

import napari_curvature as nc
from benchmarks.common import table
from napari_curvature.engine.remarks import collected_remarks
from napari_curvature.recipes.measurement import measure

SHEETS = Path("trust-sheets")
NOISE = 0.15


def in_balls(rows):
    """The bending energy over that of a ball, or of a circle as long."""
    if "area" in rows:
        return rows.bending_energy / (4 * np.pi)
    return rows.bending_energy * rows.perimeter / (4 * np.pi**2)


def sheet(name, cases):
    """Each case is a title, labels, a label, and images of that object; in 3D, their spacing."""
    figure = Figure(figsize=(16, 12), layout="constrained")
    for axes, case in zip(figure.subplots(4, 5).flat, cases, strict=False):
        title, labels, label, images, spacing = case
        mask, size = labels == label, np.array(spacing or (1, 1))
        plane = (round(np.argwhere(mask)[:, 0].mean()),) if spacing else ()
        axes.imshow(images[0][plane], "gray", interpolation="nearest")
        axes.contour(mask[plane], [0.5], colors="lime", linewidths=0.5)
        for image in images:
            points = measure(nc.Stack(labels, None, spacing), None, [label], image=image).points
            if spacing:
                points = points[abs(points.z / size[0] - plane[0]) < 0.5]
            limit = 3 * abs(points.curvature.mean())
            style = {"cmap": "coolwarm", "vmin": -limit, "vmax": limit}
            axes.scatter(points.x / size[-1], points.y / size[-2], 9, points.curvature, **style)
        (top, left), (bottom, right) = np.percentile(np.argwhere(mask[plane]), [0, 100], axis=0)
        near = images[0][plane][int(top) : int(bottom) + 1, int(left) : int(right) + 1]
        axes.images[0].set_clim(images[0].min(), near.max())
        axes.set(title=title, xlim=(left - 7, right + 7), ylim=(bottom + 7, top - 7))
        axes.set_axis_off()
    SHEETS.mkdir(exist_ok=True)
    figure.savefig(SHEETS / f"{name}.png", dpi=90)


def surfaces(data, name="ovule_nuclei", draw=True):
    image = nc.open_stack(data / f"volumes/{name}.tif").compute()
    labels = np.asarray(nc.open_stack(data / f"volumes/{name}_labels.tif"))
    layout = {"spacing": image.spacing}
    tables = {
        "The published labels alone": nc.measure_curvature(labels, **layout),
        "The same with `image`": nc.measure_curvature(labels, image=image),
        "From the raw image": nc.measure_cells(image).table,
    }
    for title, rows in tables.items():
        rows = rows[~rows.touches_border & ~rows.too_small].assign(energy=in_balls)
        medians = rows[["sphericity", "area", "energy"]].median()
        yield title, *medians, rows.dents.mean(), rows.sphericity.min(), rows.energy.max()
        if draw and title.startswith("The same"):
            worst = rows.nlargest(20, "energy").itertuples()
            given = [image.data], image.spacing
            sheet(name, [(f"{r.energy:.2f}, {r.dents:g}", labels, r.label, *given) for r in worst])


def outlines(data, every=1, draw=True):
    """Each nucleus as it is, and twice with added noise."""
    tables, pictures = [], {}
    for seed, path in enumerate(sorted(data.glob("nuclei/*_image.png"))[::every]):
        image, labels = imread(path).astype(float), imread(str(path).replace("_image", "_labels"))
        contrast = np.median(image[labels > 0]) - np.median(image[labels == 0])
        noisy = np.random.default_rng(seed).normal(image, NOISE * contrast, (2, *image.shape))
        plain, a, b = (nc.measure_curvature(labels, image=one) for one in (image, *noisy))
        rows = plain.assign(
            picture=path.name[:10],
            tightest=np.maximum(plain.curvature_max, -plain.curvature_min),
            energy=in_balls,
            change=np.maximum(a.bending_energy, b.bending_energy)
            / np.minimum(a.bending_energy, b.bending_energy)
            - 1,
            dents_differ=a.dents != b.dents,
        )
        tables.append(rows[~rows.touches_border & (rows.perimeter > 50)])
        pictures[path.name[:10]] = labels, image, noisy
    rows = pd.concat(tables, ignore_index=True)
    yield "Nuclei", len(rows)
    yield "With a bend tighter than one pixel", f"{(rows.tightest > 1).mean():.1%}"
    yield "The tightest bend, per pixel", rows.tightest.max()
    changes = " and ".join(f"{q:.0%}" for q in rows.change.quantile([0.9, 0.99, 1]))
    yield "Two noisy copies differ in energy: 90th and 99th percentile, worst", changes
    yield "Their counts of dents differ", f"{rows.dents_differ.mean():.1%}"
    for column in ("energy", "change") * draw:
        cases = []
        for row in rows.nlargest(20, column).itertuples():
            labels, image, noisy = pictures[row.picture]
            title = f"{row.picture} {row.label}: {getattr(row, column):.2f}"
            cases.append((title, labels, row.label, noisy if column == "change" else [image], None))
        sheet(f"nuclei_{column}", cases)


def movie(data):
    """How far one frame's bending energy is from the next one's."""
    image = nc.open_stack(data / "stacks/cancer_cell_migration.tif", axes="TYX")
    cells = nc.measure_cells(image)
    for title, rows in (
        ("masks alone", nc.measure_curvature(cells.labels)),
        ("image", cells.table),
    ):
        energy = rows[~rows.touches_border].pivot(index="frame", columns="label")["bending_energy"]
        steps = np.expm1(abs(np.log(energy).diff())).stack()
        yield title, *(f"{q:.0%}" for q in steps.quantile([0.5, 0.9, 0.99]))


def kappa(data):
    """Kappa's own test images, whose sine is 6 sin(2 pi x / 15) in micrometres."""
    for path in sorted(data.glob("filaments/*.tif")):
        size = float(path.stem.split("_")[1].removesuffix("um"))
        found = nc.trace_filaments(imread(path), spacing=(size, size))
        wave, bend = 2 * np.pi / 15, found.points.curvature
        phase = wave * found.points.x
        truth = abs(np.sin(phase)) / (1 + (6 * wave * np.cos(phase)) ** 2) ** 1.5
        fit = bend.corr(truth) if "sine" in path.stem else ""
        yield path.stem, len(found.table), fit, bend.max(), found.table.curvature_mean[0]


def main(data):
    if not data:
        return
    with collected_remarks():
        header = ["", "Sphericity", "Area, um²", "Energy, in balls", "Dents (mean)"]
        header += ["Least sphericity", "Most energy"]
        table("Nearly round nuclei in a noisy volume: medians", header, surfaces(data))
        table("Real nuclei with their labels", ["", "With `image`"], outlines(data))
        header = ["From", "Median", "90th percentile", "99th"]
        table("Change of bending energy between frames", header, movie(data))
        header = ["Image", "Pieces", "Correlation", "Peak", "Mean"]
        table("Kappa's filaments, per um", header, kappa(data), digits=3)
