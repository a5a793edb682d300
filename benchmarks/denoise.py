"""Denoising quality: beside peers tuned with the answer in hand, and what each part gains."""

from dataclasses import replace
from functools import partial

import numpy as np
import tifffile
from scipy import ndimage
from skimage.io import imread
from skimage.restoration import denoise_tv_chambolle

import napari_curvature as nc
from benchmarks.common import best, blobs, fluorescence, in_turn, noisy, photographs, psnr, table
from napari_curvature.engine.grid import resolve_grid
from napari_curvature.methods.denoise.function import denoise
from napari_curvature.methods.denoise.model import Model

SWITCHED_OFF = {"TC weight": "alpha", "First-order term": "first", "Second-order term": "second"}
SWITCHED_OFF["Relaxing at structure"] = "relax"
METHODS = ["`tc_denoise`", "`refine=False`", "Best blur"]


def low_light(data, prefix=""):
    """Each scene's dim frame and its long exposure."""
    paths = sorted(data.glob(f"low-light-pairs/{prefix}*_noisy.png"))
    return [
        [imread(p).astype(float) for p in (path, str(path).replace("_noisy", "_clean"))]
        for path in paths
    ]


def fitted_psnr(result, truth):
    """For pairs that differ in gain and offset."""
    return psnr(np.polyval(np.polyfit(result.ravel(), truth.ravel(), 1), result), truth)


def clipped_psnr(result, truth):
    return psnr(result.clip(0, 255), truth)


def scores(image, truth, score=psnr):
    blur = best(partial(ndimage.gaussian_filter, image), 0.4 * 1.15 ** np.arange(21), truth, score)
    results = nc.tc_denoise(image), nc.tc_denoise(image, refine=False), blur
    return [score(result, truth) for result in results]


def noisy_photographs(data):
    return [(noisy(u, 20, seed), u) for seed, u in enumerate(photographs(data).values())]


def images(data):
    sets = {
        "W2S, twelve scenes": (low_light(data, "w2s"), fitted_psnr),
        "Hagen, three scenes": (low_light(data, "hagen"), fitted_psnr),
        "FMD, seven scenes": (fluorescence(data).values(), psnr),
        "Nine photographs, noise of 20": (noisy_photographs(data), clipped_psnr),
    }
    for name, (pairs, score) in sets.items():
        rows = np.array([scores(*pair, score) for pair in pairs])
        yield name, *rows.mean(axis=0), (rows[:, 0] - rows[:, 2]).min()


def detectors(scene):
    """The scene as other microscopes would record it, and the truth, in the scene's units."""
    random = np.random.default_rng(0)
    for photons in (2, 10, 100):
        gain = scene.mean() / photons
        yield f"{photons} photons", gain * random.poisson(scene / gain), scene
    gain = scene.mean() / 20
    counts = random.normal(100 + 7 * random.poisson(scene / gain), 15).round()
    yield "20 photons, gain 7, offset 100, read noise", (counts - 100) / 7 * gain, scene
    yield "Clipped at 0", random.normal(scene, 15).clip(0), scene
    for width in (0.5, 1.2):
        grain = ndimage.gaussian_filter(random.normal(size=scene.shape), width)
        yield f"Grain {width} pixels wide", scene + 12 * grain / grain.std(), scene
    turn = partial(ndimage.rotate, angle=7, reshape=False, order=1, mode="reflect")
    yield "Rotated after recording", turn(random.normal(scene, 15)), turn(scene)


def simulated(data):
    scenes = [blobs((256, 256))]
    if data:
        names = ["cells/neuron", "cells/lobed_nuclei", "stacks/human_ht29_nuclei"]
        names += ["stacks/microtubules", "stacks/maize_clsm"]
        scenes = [tifffile.imread(data / f"{name}.tif")[-320:, -320:] for name in names]
    rows = {}
    for scene in scenes:
        # Blurred a little, or the scene's own noise would count as truth.
        scene = ndimage.gaussian_filter(scene.astype(float), 0.8)
        for name, *pair in detectors(2 + 200 * (scene - scene.min()) / np.ptp(scene)):
            rows.setdefault(name, []).append(scores(*pair))
    return ([name, *np.mean(values, axis=0)] for name, values in rows.items())


def movies(data):
    scene = blobs((160, 160))
    found = {
        f"Drawn cells, {speed} pixels a frame": np.stack(
            [ndimage.shift(scene, (0.6 * speed * t, 0.8 * speed * t))[32:, 32:] for t in range(12)]
        )
        for speed in (0.25, 0.5, 1, 2)
    }
    found["Drawn cells that shake by 3 pixels"] = shaking(scene)
    found["Drawn cells that swirl, up to 3 pixels a frame"] = swirling(scene)
    found["A drawn volume that shakes by 3 pixels and 1 plane"] = shaking(blobs((28, 96, 96), 0, 4))
    if data:
        for name in ("cancer_cell_migration", "golgi_bfa_sum_projection"):
            found[name] = tifffile.imread(data / f"stacks/{name}.tif")[:12, :160, :160]
        for name in ("bacteria_phase", "ptk1_phase", "amoebae_dic", "oil_droplet_4d"):
            movie = tifffile.imread(next(data.glob(f"*/{name}.tif")))[:12]
            top, left = (max(length // 2 - 80, 0) for length in movie.shape[-2:])
            found[name] = movie[..., top : top + 160, left : left + 160]
        maize = tifffile.imread(data / "stacks/maize_clsm.tif")[200:360, 200:360]
        found["maize_clsm, shaken by 3 pixels"] = shaking(maize.astype(float))
    for name, truth in found.items():
        layout = {"axes": "T" + "ZYX"[1 - truth.ndim :]}
        yield name, *gains(truth, layout, {"use_time": False}, {"follow_motion": False})


def shaking(scene):
    """Each frame is off by a normal deviate, of 3 pixels and of 1 plane."""
    offsets = np.random.default_rng(0).normal(0, (1, 3, 3)[-scene.ndim :], (12, scene.ndim))
    inside = np.s_[4:-4, 16:-16, 16:-16][-scene.ndim :]
    return np.stack([ndimage.shift(scene, offset, mode="reflect")[inside] for offset in offsets])


def swirling(scene):
    places = np.indices(scene.shape)
    speed = 3 / 2**0.5 * np.sin(2 * np.pi * places[::-1] / len(scene))
    frames = (
        ndimage.map_coordinates(scene, places + t * speed, mode="reflect") for t in range(-6, 6)
    )
    return np.stack(list(frames))[:, 16:-16, 16:-16]


def volumes(data):
    spacings = {
        "cells3d_nuclei": (0.29, 0.26, 0.26),
        "chromosomes": (0.15, 0.034, 0.034),
        "nuclei_anisotropic": (4, 0.83, 0.83),
    }
    for name, spacing in spacings.items():
        truth = tifffile.imread(data / f"stacks/{name}.tif")[..., :128, :128]
        yield name, *gains(truth, {"spacing": spacing}, {"per_plane": True})
    planes = np.stack([clean[192:320, 192:320] for _, clean in low_light(data)])
    yield "Fifteen unrelated planes", *gains(planes, {}, {"per_plane": True})


def gains(truth, layout, *switches):
    """What the default gains over each switch, under noise of 1 and 2 times the truth's spread."""
    for share in (1, 2):
        image = noisy(truth, share * truth.std())
        default, *others = (nc.tc_denoise(image, **layout, **more) for more in ({}, *switches))
        yield from (psnr(default, truth) - psnr(other, truth) for other in others)


def costs(data):
    for name in ("convallaria_noisy", "cells_eres_noisy"):
        image = tifffile.imread(data / f"stacks/{name}.tif").astype("f4")
        peer = partial(denoise_tv_chambolle, image, weight=nc.estimate_noise(image).sigma)
        own, other = in_turn(partial(nc.tc_denoise, image), peer, rounds=3)
        yield name, "`denoise_tv_chambolle`", own / other
    movie = tifffile.imread(data / "whole-cells/amoebae_dic.tif")
    denoise = partial(nc.tc_denoise, movie, axes="TYX")
    own, other = in_turn(denoise, partial(denoise, follow_motion=False), rounds=3)
    yield "amoebae_dic", "`follow_motion=False`", own / other


def ablation(*sets):
    models = {"Nothing": Model()} | {
        name: replace(Model(), **{field: 0}) for name, field in SWITCHED_OFF.items()
    }
    for name, model in models.items():
        # Each variant at its best overall strength, so that it is not merely smoothing less.
        variants = [replace(model, strength=s) for s in (0.35, 0.5, 0.7, 0.85, 1, 1.2, 1.5, 2, 3)]
        yield name, *(best_mean(variants, pairs) for pairs in sets)


def best_mean(models, pairs):
    rows = []
    for image, truth in pairs:
        grid, noise = resolve_grid(image.shape), nc.estimate_noise(image)
        rows.append([clipped_psnr(denoise(image, grid, m, noise), truth) for m in models])
    return np.mean(rows, axis=0).max()


def main(data):
    noises = ["Noise 1 x the spread", "Noise 2 x"]
    parts = [part for noise in noises for part in (noise, "Of that, by following motion")]
    table("Simulated detectors (dB)", ["Detector", *METHODS], simulated(data))
    table("Gain from time (dB)", ["Movie", *parts], movies(data))
    if not data:
        return
    table("Time over a peer's", ["Image", "Peer", "Ratio"], costs(data))
    table("Images (dB)", ["Images", *METHODS, "Least lead over it"], images(data))
    table("Gain from depth (dB)", ["Stack", *noises], volumes(data))
    photos = noisy_photographs(data)
    import bm3d  # The other tables need no peer beyond scikit-image.

    peer = np.mean([clipped_psnr(bm3d.bm3d(image, 20), truth) for image, truth in photos])
    table("BM3D with the noise given (dB)", ["Photographs"], [[peer]])
    rows = ablation(fluorescence(data).values(), photos)
    table("The model's terms switched off (dB)", ["Without", "FMD", "Photographs"], rows)
