"""Denoising quality: beside peers tuned with the answer in hand, and with each term off."""

from dataclasses import replace
from functools import partial

import bm3d
import numpy as np
import tifffile
from scipy import ndimage
from skimage.metrics import structural_similarity
from skimage.restoration import denoise_tv_chambolle

import napari_curvature as nc
from benchmarks.common import best, blobs, fluorescence, noisy, photographs, psnr, table, with_mean
from napari_curvature.engine.grid import resolve_grid
from napari_curvature.methods.denoise.function import denoise
from napari_curvature.methods.denoise.model import Model

SWITCHED_OFF = {"TC weight": "alpha", "First-order term": "first", "Second-order term": "second"}
SWITCHED_OFF["Relaxing at structure"] = "relax"


def ssim(result, truth):
    return structural_similarity(np.asarray(result, float), truth, data_range=255)


def tuned_peers(image, truth):
    error = (image - truth).std()
    blur = best(partial(ndimage.gaussian_filter, image), 0.4 * 1.15 ** np.arange(16), truth)
    return blur, best(
        partial(denoise_tv_chambolle, image), error * 0.25 * 1.3 ** np.arange(13), truth
    )


def main(data):
    header = ["Scene", "Noisy", "`tc_denoise`", "Best blur", "Best TV"]
    scenes = [blobs((256, 256)).astype(float)]
    if data:
        pairs = fluorescence(data)
        results = {
            name: (raw, nc.tc_denoise(raw), *tuned_peers(raw, clean))
            for name, (raw, clean) in pairs.items()
        }
        for score, title, digits in ((psnr, "dB", 2), (ssim, "SSIM", 3)):
            rows = ([name, *(score(r, pairs[name][1]) for r in results[name])] for name in pairs)
            table(f"Real fluorescence ({title})", header, with_mean(rows), digits)
        photos = [
            (noisy(truth, 20, seed), truth) for seed, truth in enumerate(photographs(data).values())
        ]
        table("Nine photographs, noise of 20", ["Method", "dB", "SSIM"], on_photographs(photos), 3)
        table(
            "Terms switched off (dB)",
            ["Without", "Fluorescence", "Photographs"],
            ablation(pairs.values(), photos),
        )
        table(
            "Volumes with added noise (dB)",
            ["Stack", "3D", "Plane by plane", "Best 3D TV"],
            volumes(data),
        )
        scenes = [clean[128:384, 128:384] for _, clean in pairs.values()]
    scores = {}
    for scene in scenes:
        for name, raw in detectors(scene):
            results = (raw, nc.tc_denoise(raw), *tuned_peers(raw, scene))
            scores.setdefault(name, []).append([psnr(result, scene) for result in results])
    rows = ([name, *np.mean(values, axis=0)] for name, values in scores.items())
    table("Simulated detectors, mean over scenes (dB)", ["Detector", *header[1:]], with_mean(rows))


def on_photographs(photos):
    methods = {
        "`tc_denoise(noise=20)`": lambda image, _: nc.tc_denoise(image, noise=20),
        "`tc_denoise()`": lambda image, _: nc.tc_denoise(image),
        "Best TV": lambda image, truth: tuned_peers(image, truth)[1],
        "BM3D, noise given": lambda image, _: bm3d.bm3d(image, 20),
    }
    for name, method in methods.items():
        results = [(method(image, truth).clip(0, 255), truth) for image, truth in photos]
        yield (
            name,
            f"{np.mean([psnr(*pair) for pair in results]):.2f}",
            np.mean([ssim(*pair) for pair in results]),
        )


def ablation(*sets):
    models = {"Nothing": Model()} | {
        name: replace(Model(), **{field: 0}) for name, field in SWITCHED_OFF.items()
    }
    for name, model in models.items():
        # Each variant at its best overall strength, so that it is not merely smoothing less.
        variants = [replace(model, strength=s) for s in (0.35, 0.5, 0.7, 0.85, 1, 1.2, 1.5, 2, 3)]
        yield name, *(best_mean(variants, pairs) for pairs in sets)


def best_mean(models, pairs):
    scores = []
    for image, truth in pairs:
        grid, noise = resolve_grid(image.shape), nc.estimate_noise(image)
        scores.append([psnr(denoise(image, grid, m, noise).clip(0, 255), truth) for m in models])
    return np.mean(scores, axis=0).max()


def volumes(data):
    stacks = {
        "cells3d_nuclei": (0.29, 0.26, 0.26),
        "chromosomes": (0.15, 0.034, 0.034),
        "nuclei_anisotropic": (4, 0.83, 0.83),
    }
    for name, spacing in stacks.items():
        truth = tifffile.imread(data / f"stacks/{name}.tif")[..., :192, :192].astype("f4")
        truth *= 255 / truth.max()
        for share in (1, 2):
            image = noisy(truth, share * truth.std())
            weights = share * truth.std() * 0.4 * 1.3 ** np.arange(6)
            results = [nc.tc_denoise(image, spacing=spacing, per_plane=p) for p in (False, True)]
            results.append(best(partial(denoise_tv_chambolle, image), weights, truth))
            title = f"{name} ({spacing[0] / spacing[1]:.1f}:1:1), noise {share} x its spread"
            yield title, *(psnr(result, truth) for result in results)


def detectors(scene):
    """The scene as other microscopes would record it, in the scene's units."""
    random = np.random.default_rng(0)
    for photons in (2, 10, 100):
        gain = scene.mean() / photons
        yield f"{photons} photons", gain * random.poisson(scene / gain)
    gain = scene.mean() / 20
    counts = random.normal(100 + 7 * random.poisson(scene / gain), 15).round()
    yield "20 photons, gain 7, offset 100, read noise", (counts - 100) / 7 * gain
    yield "Clipped at 0", random.normal(scene, 15).clip(0)
    for width in (0.5, 0.8, 1.2):
        grain = ndimage.gaussian_filter(random.normal(size=scene.shape), width)
        yield f"Grain {width} pixels wide", scene + 12 * grain / grain.std()
