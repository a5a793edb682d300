"""Draw the manual's figures, from images that are made here."""

import sys
from pathlib import Path

import cv2
import numpy as np
from matplotlib.figure import Figure
from skimage.restoration import inpaint_biharmonic

import napari_curvature as nc

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))
from benchmarks import common, inpaint, smooth  # noqa: E402


def draw(name, panels, columns, **style):
    """`panels` maps a title to an image, or to an image and its own style."""
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(2.3 * columns, 2.45 * rows), layout="constrained")
    for number, (title, panel) in enumerate(panels.items(), 1):
        image, own = panel if isinstance(panel, tuple) else (panel, {})
        axes = figure.add_subplot(rows, columns, number)
        axes.imshow(image, **{"cmap": "gray"} | style | own)
        axes.set_title(title, fontsize=9)
        axes.axis("off")
    path = ROOT / f"docs/images/{name}.png"
    figure.savefig(path, dpi=90)


def signed(values, share=0.995):
    limit = np.quantile(abs(values[values != 0]), share)
    return values, {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}


def kinds():
    y, x = np.mgrid[:128, :128]
    lobed = (x - 44) + 1j * (y - 46)
    bar = np.hypot(np.maximum(abs(x - 70) - 32, 0), y - 104)
    depths = [
        28 + 7 * np.cos(4 * np.angle(lobed)) - abs(lobed),
        11 - np.hypot(y - 30, x - 104),
        12 - bar,
    ]
    image = 6 + 6 * np.tanh(np.max(depths, axis=0) / 3)
    panels = {
        "Image": image,
        "level_set": signed(nc.curvature(image, "level_set", min_gradient=0.6)),
    }
    for kind in ("mean", "gaussian", "weighted_mean", "weighted_gaussian"):
        panels[kind] = signed(nc.curvature(image, kind), 0.999)
    panels["mean, linear2"] = signed(nc.curvature(image, "mean", scheme="linear2"), 0.999)
    draw("kinds", panels | {"total": (nc.curvature(image, "total"), {"cmap": "magma"})}, 4)


def bar():
    image, gap = inpaint.bar_and_gap()
    panels = {"Damaged (grey)": np.where(gap, 128, image), "tc_inpaint": nc.tc_inpaint(image, gap)}
    panels |= {"Total variation": inpaint.total_variation(image, gap)}
    draw("bar", panels | {"Biharmonic": inpaint_biharmonic(image, gap)}, 4, vmin=0, vmax=255)


def discs():
    results = {title.replace("`", ""): image for title, image in smooth.smoothed_discs().items()}
    draw("discs", {"Input": smooth.disc_grid(), **results}, 3, vmin=0, vmax=200)


def filters():
    shapes = inpaint.sharp_shapes()[20:250:2, 20:250:2]
    image = common.noisy(shapes + 10 * np.sin(np.indices(shapes.shape).sum(axis=0)), 10)
    panels = {
        "Input": image,
        "Half-window flow, 10": nc.wmc_flow(image, 10),
        "Half-window flow, 100": nc.wmc_flow(image, 100),
        "Classical flow, 10": nc.wmc_flow(image, 10, scheme="classical"),
        "Guided filter": cv2.ximgproc.guidedFilter(image, image, 4, (0.2 * 255) ** 2),
        "Domain transform": cv2.ximgproc.dtFilter(image, image, 60, 0.4 * 255),
    }
    draw("filters", panels, 3, vmin=0, vmax=255)


for figure in (kinds, bar, discs, filters):
    figure()
