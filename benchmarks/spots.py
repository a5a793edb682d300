"""What denoising, inpainting and flow leave of spots and thin lines."""

from functools import partial

import numpy as np
import tifffile
from scipy import ndimage

import napari_curvature as nc
from benchmarks.common import blobs, in_turn, table
from tests.methods import drawn_spots as drawn

PLANE, VOLUME = {"shape": (512, 512), "gaps": 40}, {"shape": (40, 160, 160), "gaps": (20, 18, 18)}
COARSE = VOLUME | {"spacing": (3, 1, 1)}
FIELDS = {
    "2D, 40": {"photons": 40},
    "2D, 60": {"photons": 60},
    "2D, 90": {"photons": 90},
    "2D, 300": {"photons": 300},
    "3D, 130": {"photons": 130, **VOLUME},
    "3D, 200": {"photons": 200, **VOLUME},
    "Sigma 0.8, 45": {"photons": 45, "width": 0.8},
    "Sigma 2, 110": {"photons": 110, "width": 2},
    "Sigma 3, 200": {"photons": 200, "width": 3},
    "Background 0.5, 28": {"photons": 28, "background": 0.5},
    "Background 100, 300": {"photons": 300, "background": 100},
    "10 pixels apart, 70": {"photons": 70, "shape": (160, 160), "gaps": 10},
    "Gain 7, offset, read noise, 70": {"photons": 70, "camera": "CMOS"},
    "EMCCD, 100": {"photons": 100, "camera": "EMCCD"},
    "On textured cells of 1 to 18, 100": {"photons": 100, "background": blobs((512, 512)) / 10},
    "Voxels 3:1:1, sigma 1 plane, 130": {"photons": 130, "width": (1, 1.3, 1.3), **COARSE},
    "The same, 0.43 planes, 100": {"photons": 100, "width": (0.43, 1.3, 1.3), **COARSE},
    "3D, sigma 3 planes, 250": {"photons": 250, "width": (3, 1.3, 1.3), **VOLUME},
}
MOVIES = {"Still": {}, "Steps of 1.5": {"step": 1.5}, "Steps of 4": {"step": 4}}
MOVIES |= {"Lit in half the frames": {"lit": 0.5}}
LINES = [(2, 1.3, 2), (2, 1.3, 3), (2, 1.3, 6), (2, 0.8, 4), (2, 3, 2), (3, 1.3, 3)]
SCORES = ["Light", "With `keep_spots=False`", "Found", "With `keep_spots=False`", "Best blur"]


def both(image, **options):
    return [nc.tc_denoise(image, keep_spots=keep, **options) for keep in (True, False)]


def field(seed, photons, width=1.3, background=5, camera=None, spacing=None, **layout):
    layout, rng = PLANE | layout, np.random.default_rng(seed)
    centres = drawn.scattered(**layout, rng=rng)
    spots = drawn.spots(layout["shape"], centres, photons, width)
    counts, gain, offset = rng.poisson(background + spots), 1, 0
    if camera:
        gain, offset = 7, 100
        counts = rng.gamma(counts) if camera == "EMCCD" else counts
        counts = rng.normal(offset + gain * counts, 10).round()
    results = [(one - offset) / gain - background for one in both(counts, spacing=spacing)]
    whole = drawn.light(spots, centres, width).mean()
    return [
        *(drawn.light(one, centres, width).mean() / whole for one in results),
        *(drawn.found(one, centres, width) for one in results),
        drawn.found_after_best_blur((counts - offset) / gain, centres, width, background),
        drawn.elongation(results[0], centres, width),
    ]


def fields():
    for name, options in FIELDS.items():
        *shares, ratio = np.mean([field(seed, **options) for seed in range(1, 4)], axis=0)
        yield name, *(f"{share:.0%}" for share in shares), ratio


def movies():
    for name, motion in MOVIES.items():
        rng = np.random.default_rng(1)
        spots, places = drawn.spot_movie((9, 224, 224), 60, rng, **motion)
        counts, rows = rng.poisson(5 + spots), []
        for (lit, _), frame, truth, *results in zip(
            places, counts, spots, *both(counts, axes="TYX"), strict=True
        ):
            whole = drawn.light(truth, lit, 1.3).mean()
            light = [drawn.light(one - 5, lit, 1.3).mean() / whole for one in results]
            found = [drawn.found(one, lit, 1.3) for one in results]
            rows.append([*light, *found, drawn.found_after_best_blur(frame, lit, 1.3)])
        yield name, *(f"{share:.0%}" for share in np.mean(rows, axis=0))


def lines():
    rng = np.random.default_rng(1)
    for ndim, width, photons in LINES:
        shape = (400, 400) if ndim == 2 else (24, 160, 160)
        line = photons * drawn.wavy_lines(shape, width)
        kept = (drawn.contrast(one, line) for one in both(rng.poisson(5 + line)))
        yield f"{ndim}D, sigma {width}, {photons} photons", *(f"{share:.0%}" for share in kept)


def noises():
    rng, shape = np.random.default_rng(1), (2048, 1024)
    counts = rng.poisson(5, shape)
    hot = counts + (rng.random(shape) < 0.002) * rng.exponential(50, shape)
    for name, image, options in (
        ("5 photons", counts, {}),
        ("0.5 photons", rng.poisson(0.5, shape), {}),
        ("Gaussian", rng.normal(100, 5, shape), {}),
        ("EMCCD", rng.gamma(counts), {}),
        ("3D", counts.reshape(32, 256, 256), {}),
        ("A movie", counts.reshape(32, 256, 256), {"axes": "TYX"}),
        ("Grain 0.6 pixels wide", ndimage.gaussian_filter(1.0 * counts, 0.6, mode="wrap"), {}),
        ("Grain 1.2 pixels wide", ndimage.gaussian_filter(1.0 * counts, 1.2, mode="wrap"), {}),
        ("Hot pixels, with `remove_hot_pixels`", hot, {"remove_hot_pixels": True}),
    ):
        sound = counts if image is hot else image
        level, results = sound.mean() + sound.std(), both(image, **options)
        yield name, *(drawn.peaks_above(one, level) * 1e6 / one.size for one in results)


def foci(data):
    """The 150 clearest foci of a real image, which serves as the truth for dimmer copies."""
    truth = ndimage.gaussian_filter(tifffile.imread(data / "harder/foci.tif").astype(float), 0.7)
    smooth = ndimage.gaussian_filter(truth, 1.3)
    background = ndimage.gaussian_filter(ndimage.grey_opening(smooth, 21), 3)
    centres = drawn.peaks(smooth - background)[:150]
    whole = drawn.light(truth - background, centres, 2).sum()
    for photons in (4, 10, 30):
        gain = photons / np.median(truth[*centres.T])
        counts = np.random.default_rng(1).poisson(gain * truth)
        results = [one / gain - background for one in both(counts)]
        shares = [drawn.light(one, centres, 2).sum() / whole for one in results]
        shares += [drawn.found(one, centres, 2) for one in results]
        shares.append(drawn.found_after_best_blur(counts / gain, centres, 2, background))
        yield photons, *(f"{share:.0%}" for share in shares)


def other_methods():
    """Without noise, so that only the method's own loss shows."""
    shape, rng = (160, 160), np.random.default_rng(1)
    centres = drawn.scattered(shape, 40, rng)
    spots, line = drawn.spots(shape, centres, 100, 1.3), drawn.wavy_lines(shape, 1.3)

    def kept(result):
        peak = drawn.peaks(spots)[: len(centres)].T
        light = drawn.light(result, centres, 1.3).sum() / drawn.light(spots, centres, 1.3).sum()
        return f"{light:.0%}", f"{result[*peak].mean() / spots[*peak].mean():.0%}"

    for steps in (1, 10):
        contrast = drawn.contrast(nc.wmc_flow(line, steps), line)
        yield f"Flow, {steps} iterations", *kept(nc.wmc_flow(spots, steps)), f"{contrast:.0%}"
    for distance in (6, 4, 3, 2, 0):
        mask = np.zeros(shape, bool)
        for y, x in centres.round().astype(int):
            mask[y - 12 : y + 12, x + distance - 1 : x + distance + 2] = True
        yield f"A scratch 3 wide, {distance} from the centre", *kept(nc.tc_inpaint(spots, mask)), ""


def costs():
    rng = np.random.default_rng(1)
    for name, shape, axes in (
        ("1024²", (1024, 1024), None),
        ("48 x 192 x 192", (48, 192, 192), None),
        ("12 frames of 256²", (12, 256, 256), "TYX"),
    ):
        denoise = partial(nc.tc_denoise, rng.poisson(blobs(shape) / 10), axes=axes)
        new, former = in_turn(denoise, partial(denoise, keep_spots=False))
        yield name, new / former


def main(data):
    table("Spots", ["Photons in a spot", *SCORES, "Longest over shortest axis"], fields())
    table("Movies of spots of 60 photons", ["Spots", *SCORES], movies())
    table("Contrast of lines", ["Line", "Kept", "With `keep_spots=False`"], lines())
    title = "Peaks over one standard deviation, per million pixels of pure noise"
    table(title, ["Noise", "Peaks", "With `keep_spots=False`"], noises(), 0)
    if data:
        table("Real foci, dimmed", ["Photons at a focus", *SCORES], foci(data))
    table("Other methods", ["Method", "Light", "Peak", "A line's contrast"], other_methods())
    table("Time over that with `keep_spots=False`", ["Image", "Ratio"], costs())
