"""Area smoothing, hot pixels, deconvolution and learned filters."""

import itertools
import time
from functools import partial

import numpy as np
from scipy import ndimage
from skimage.restoration import denoise_tv_chambolle, richardson_lucy

import napari_curvature as nc
from benchmarks.common import (
    best,
    blobs,
    fluorescence,
    photographs,
    psnr,
    seconds,
    table,
    with_mean,
)
from napari_curvature.engine.grid import resolve_grid
from napari_curvature.methods.filters.training import energy
from napari_curvature.methods.smooth.contrast import find_contrast
from napari_curvature.methods.smooth.model import AreaModel

RADII, CONTRASTS = (4, 8, 12, 16), (30, 80, 140, 200)
PSF = ndimage.gaussian_filter(np.pad([[1.0]], 7), 2, mode="constant")


def disc_grid():
    distance = np.hypot(*np.mgrid[-24:24, -24:24])
    return np.block(
        [[contrast * (distance <= radius) * 1.0 for radius in RADII] for contrast in CONTRASTS]
    )


def smoothed_discs():
    discs = disc_grid()
    tv = denoise_tv_chambolle(discs, 60, eps=1e-7, max_num_iter=5000)
    return {"`area_smooth`, weight 20": nc.area_smooth(discs, 20), "TV, weight 60": tv}


def contrast_kept():
    for name, result in smoothed_discs().items():
        kept = (result[24::48, 24::48] - result[::48, ::48]) / np.array(CONTRASTS)[:, None]
        for row in (0, -1):
            yield f"{name}, contrast {CONTRASTS[row]}", *(f"{share:.0%}" for share in kept[row])


def hot_pixels(name, truth):
    random = np.random.default_rng(0)
    damaged = np.where(
        random.random(truth.shape) < 0.05, 255 * random.integers(2, size=truth.shape), truth
    )
    results = [
        best(partial(nc.area_smooth, damaged, norm=n), 2.0 ** np.arange(-3, 6), truth)
        for n in (1, 2)
    ]
    return name, *(psnr(result, truth) for result in (*results, ndimage.median_filter(damaged, 3)))


def deconvolution(name, truth, photons):
    blurred = np.random.default_rng(0).poisson(photons * ndimage.convolve(truth, PSF)) / photons
    # Cropped, so that light enters from beyond the border as it does under a microscope.
    blurred, truth = blurred[8:-8, 8:-8], truth[8:-8, 8:-8]
    ours = [
        nc.area_smooth(blurred, w, psf=PSF, non_negative=True) for w in 0.004 * 2.0 ** np.arange(11)
    ]
    peer = [richardson_lucy(blurred, PSF, n, clip=False) for n in (1, 2, 3, 5, 8, 12, 20, 35, 60)]
    parts = (np.s_[:], np.s_[16:-16, 16:-16])
    scores = [
        max(psnr(r[part], truth[part]) for r in results)
        for part in parts
        for results in (ours, peer)
    ]
    return f"{name}, {photons} photon(s) per grey level", *scores


def learned(trained_on, others):
    units = [find_contrast(image, resolve_grid(image.shape), {}).unit for image in others]

    def row(name, method, norm, training=""):
        pairs = zip(others, units, strict=True)
        energies = [energy(method(f) / unit, f / unit, 5, norm, (1, 1))[0] for f, unit in pairs]
        return (
            f"Norm {norm}, {name}",
            np.mean(energies),
            f"{1000 * seconds(partial(method, others[0])):.1f}",
            training,
        )

    for norm in (1, 2):
        yield row("input", np.copy, norm)
        yield row("solver, converged", partial(nc.area_smooth, weight=5, norm=norm), norm)
        yield row("solver, 1,000 iterations", partial(thousand_iterations, norm=norm), norm)
        for count in (4, 8, 16):
            start = time.perf_counter()
            filters = nc.learn_filters(trained_on, 5, norm=norm, count=count)
            took = f"{time.perf_counter() - start:.1f}"
            yield row(f"{count} filters", partial(nc.apply_filters, filters=filters), norm, took)


def thousand_iterations(image, norm):
    origin, unit = find_contrast(image, resolve_grid(image.shape), {})
    model, scaled = AreaModel(5, norm, None, False, (1, 1)), ((image - origin) / unit).astype("f4")
    states = model._least_squares(scaled) if norm == 2 else model._least_absolute(scaled)
    return origin + unit * next(itertools.islice(states, 999, None))


def main(data):
    table("Contrast kept by discs", ["Method", *(f"Radius {r}" for r in RADII)], contrast_kept())
    scenes = {"Soft phantom": blobs((272, 272)).astype(float), "Discs": disc_grid() + 10}
    natural = [blobs((256, 256), seed) for seed in range(3)]
    if data:
        scenes |= {
            name: clean[120:392, 120:392]
            for name, (_, clean) in list(fluorescence(data).items())[::2]
        }
        natural = [image.astype("f4") for image in photographs(data).values()]
    damaged = scenes | ({"Cameraman": photographs(data)["Cameraman256"]} if data else {})
    header = ["Image", "`norm=1`", "`norm=2`", "3x3 median"]
    table(
        "5% hot and dead pixels, best weights (dB)",
        header,
        with_mean(hot_pixels(*s) for s in damaged.items()),
    )
    header = ["Image", "`area_smooth`", "`richardson_lucy`"]
    header += ["`area_smooth`, inside", "`richardson_lucy`, inside"]
    rows = (deconvolution(*scene, photons) for scene in scenes.items() for photons in (1, 30))
    table("Deconvolution, best settings (dB)", header, with_mean(rows))
    header = ["Method", "Energy", "ms per image", "Seconds to train"]
    table(
        "Learned filters at weight 5, on images not trained on",
        header,
        learned(natural[-1], natural[:-1]),
        3,
    )
