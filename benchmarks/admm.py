"""Table 1 of Zhong, Li, Yang and Duan, with the paper's parameters."""

import numpy as np
from skimage.io import imread

import napari_curvature as nc
from benchmarks.common import noisy, photographs, psnr, table

LAMBDAS = {20: 0.6, 30: 0.4, 40: 0.3}
ALPHAS = {"absolute": 5, "roto_translation": 30, "squared": 2.5}
PUBLISHED = {
    "Grey": [(29.58, 27.64, 26.50), (29.53, 27.61, 26.41), (29.31, 27.44, 26.26)],
    "Colour": [(30.50, 28.67, 27.61), (30.43, 28.61, 27.58), (30.30, 28.46, 27.44)],
}


def mean_psnr(images, sigma, **options):
    axes = "YXS"[: images[0].ndim]
    results = [
        nc.tc_admm(noisy(truth, sigma, seed), axes=axes, **options)
        for seed, truth in enumerate(images)
    ]
    return np.mean([psnr(u.clip(0, 255), truth) for u, truth in zip(results, images, strict=True)])


def rows(sets):
    for name, images in sets.items():
        for (penalty, alpha), published in zip(ALPHAS.items(), PUBLISHED[name], strict=True):
            ours = [
                mean_psnr(images, s, lam=lam, alpha=alpha, penalty=penalty)
                for s, lam in LAMBDAS.items()
            ]
            yield (
                f"{name}, `{penalty}`",
                *(f"{a:.2f} ({b:.2f})" for a, b in zip(ours, published, strict=True)),
            )


def main(data):
    if not data:
        print("The admm table needs --data.")
        return
    colours = [
        imread(path)[..., :3].astype(float) for path in sorted(data.glob("photographs/*rgb.png"))
    ]
    sets = {"Grey": list(photographs(data).values()), "Colour": colours}
    header = ["Images", *(f"Noise {sigma}" for sigma in LAMBDAS)]
    table("`tc_admm`, mean dB (the paper's in brackets)", header, rows(sets))
