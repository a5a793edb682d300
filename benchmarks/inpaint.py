"""Inpainting: PSNR inside the holes."""

from functools import partial

import numpy as np
import tifffile
from skimage import draw
from skimage.restoration import inpaint_biharmonic

import napari_curvature as nc
from benchmarks.common import fluorescence, jaccard, photographs, psnr, table
from benchmarks.denoise import low_light


def lines(shape, random):
    """Scratches 3 to 5 pixels wide."""
    y, x = np.indices(shape)
    mask = np.zeros(shape, bool)
    for _ in range(shape[0] // 32):
        angle, (row, column) = random.uniform(0, np.pi), random.uniform(0, shape[0], 2)
        across = (y - row) * np.cos(angle) + (x - column) * np.sin(angle)
        mask |= abs(across) < random.uniform(1.5, 2.5)
    return mask


def dust(shape, random):
    """Discs 4 to 10 pixels wide."""
    mask = np.zeros(shape, bool)
    for _ in range(shape[0] // 6):
        mask[draw.disk(random.uniform(0, shape[0], 2), random.uniform(2, 5), shape=shape)] = True
    return mask


def half(shape, random):
    return random.random(shape) < 0.5


def sharp_shapes():
    image = np.full((256, 256), 30.0)
    image[draw.disk((70, 70), 48)], image[140:230, 25:115] = 220, 150
    image[draw.polygon([30, 120, 110], [190, 135, 240])] = 255
    image[draw.ellipse(190, 190, 25, 55, rotation=0.6)] = 110
    return image


def bar_and_gap():
    bar, gap = np.zeros((2, 64, 64), bool)
    bar[28:36], gap[16:48, 24:40] = True, True
    return 255.0 * bar, gap


def total_variation(image, mask):
    return nc.tc_admm(
        np.where(mask, 0, image), mask=mask, lam=50, alpha=0, mu=0.3, max_iterations=2000
    )


def movies(data):
    """What time gains for scratches that differ by frame, and for a hole 40 wide in one frame."""
    names = ["stacks/cancer_cell_migration", "stacks/golgi_bfa_sum_projection"]
    for name in names:
        truth, random = (
            tifffile.imread(data / f"{name}.tif")[:8, :128, :128],
            np.random.default_rng(0),
        )
        scratches, hole = (
            np.stack([lines(u.shape, random) for u in truth]),
            np.zeros(truth.shape, bool),
        )
        hole[4, 44:84, 44:84] = True
        gains = []
        for mask in (scratches, hole):
            fills = [nc.tc_inpaint(truth, mask, axes="TYX", use_time=use) for use in (True, False)]
            gains.append(np.subtract(*(psnr(fill[mask], truth[mask]) for fill in fills)))
        yield name.split("/")[1], *gains


def main(data):
    sets = {"Sharp shapes": [sharp_shapes()] * 4}
    if data:
        sets["Photographs"] = list(photographs(data).values())
        sets["FMD"] = [clean for _, clean in fluorescence(data).values()]
        sets["W2S and Hagen"] = [clean for _, clean in low_light(data)]
    methods, rows = (nc.tc_inpaint, partial(nc.tc_inpaint, refine=False), inpaint_biharmonic), []
    names = ["`tc_inpaint`", "`refine=False`", "`inpaint_biharmonic`"]
    for name, images in sets.items():
        for damage, title in ((lines, "lines"), (dust, "dust"), (half, "50% at random")):
            random = np.random.default_rng(0)
            pairs = [(image, damage(image.shape, random)) for image in images]
            scores = [
                [psnr(m(u * ~mask, mask)[mask], u[mask]) for m in methods] for u, mask in pairs
            ]
            rows.append([f"{name}, {title}", *np.mean(scores, axis=0)])
    table("Inpainting (dB)", ["Images", *names], rows)
    if data:
        table("Gain from time (dB)", ["Movie", "Lines", "One large hole"], movies(data))
    bar, gap = bar_and_gap()
    overlaps = [
        jaccard(m(bar * ~gap, gap)[gap] > 127, bar[gap] > 0) for m in (*methods, total_variation)
    ]
    table(
        "A bar 8 wide across a gap of 16 (Jaccard in the gap)",
        [*names, "TV"],
        [overlaps],
    )
