"""Dim spots and thin lines keep their light, and noise does not turn into either."""

import pickle
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import tifffile
from methods import drawn_spots as drawn
from scipy import ndimage

import napari_curvature as nc
from napari_curvature.engine.lineage import derivation_of
from napari_curvature.engine.run import run, run_now

PLANE, VOLUME = ((400, 400), 30), ((32, 126, 126), (16, 18, 18))


def field(layout, photons, width=1.3):
    centres = drawn.scattered(*layout, np.random.default_rng(2))
    return centres, drawn.spots(layout[0], centres, photons, width)


def share_of_light(excess, spots, centres, width=1.3):
    return drawn.light(excess, centres, width).sum() / drawn.light(spots, centres, width).sum()


@pytest.mark.parametrize(
    ("layout", "photons", "width", "background", "spacing"),
    [
        (PLANE, 60, 1.3, 5, None),
        (PLANE, 90, 1.3, 5, None),
        (PLANE, 120, 2.0, 5, None),
        (PLANE, 30, 1.3, 0.5, None),
        (PLANE, 300, 1.3, 100, None),
        (VOLUME, 130, 1.3, 5, None),
        (VOLUME, 200, 1.3, 5, None),
        (VOLUME, 110, (0.5, 1.3, 1.3), 5, (3, 1, 1)),
    ],
)
def test_dim_spots_keep_their_light_shape_and_rank(
    rng, layout, photons, width, background, spacing
):
    centres, spots = field(layout, photons, width)
    counts = rng.poisson(background + spots)
    excess = (nc.tc_denoise(100 + 7 * counts, spacing=spacing) - 100) / 7 - background
    assert share_of_light(excess, spots, centres, width) == pytest.approx(1, abs=0.15)
    assert drawn.elongation(excess, centres, width) < 1.3
    # Which of the faintest spots make it is chance, for the blur as well.
    blur = drawn.found_after_best_blur(counts, centres, width)
    assert drawn.found(excess, centres, width) > blur - 0.025
    assert excess.mean() + background == pytest.approx(counts.mean(), rel=0.005)


@pytest.mark.parametrize("motion", [{}, {"step": 4}, {"lit": 0.5}], ids=str)
def test_spots_that_stay_move_or_blink_keep_each_frames_light(rng, motion):
    spots, places = drawn.spot_movie((7, 160, 160), 70, rng, **motion)
    excess = nc.tc_denoise(rng.poisson(5 + spots), axes="TYX") - 5
    lit, dark = (
        np.concatenate([drawn.light(excess[t], places[t][k], 1.3) for t in range(7)])
        for k in (0, 1)
    )
    assert lit.mean() == pytest.approx(70, rel=0.15)
    assert dark.sum() <= 0.1 * 70 * len(dark)


@pytest.mark.parametrize("shape", [(240, 240), (20, 120, 120)])
def test_a_line_of_three_photons_keeps_four_fifths_of_its_contrast(rng, shape):
    line = 3 * drawn.wavy_lines(shape, 1.3)
    assert 0.8 < drawn.contrast(nc.tc_denoise(rng.poisson(5 + line)), line) < 1.1


@pytest.mark.parametrize("kind", ["photons", "amplified", "correlated", "hot"])
def test_pure_noise_gives_under_ten_spots_in_a_million_pixels(rng, kind):
    sound = rng.poisson(5, (1000, 1000)).astype("f4")
    if kind == "amplified":
        sound = rng.gamma(sound)
    elif kind == "correlated":
        sound = ndimage.gaussian_filter(sound, 1, mode="wrap")
    hot = (kind == "hot") * (rng.random(sound.shape) < 0.002) * rng.exponential(50, sound.shape)
    result = nc.tc_denoise(sound + hot, remove_hot_pixels=kind == "hot")
    # A spot of 60 photons is two and a half times as high.
    assert drawn.peaks_above(result, 5 + sound.std()) < 10


@pytest.mark.parametrize(
    ("layout", "photons", "region"),
    [
        (((120, 200), 12), 60, np.s_[0:120, 0:90]),
        (((40, 64, 96), 12), 130, np.s_[0:20, 0:64, 0:48]),
    ],
)
def test_a_cut_through_barely_significant_spots_leaves_no_seam(rng, layout, photons, region):
    counts = rng.poisson(5 + field(layout, photons)[1])
    lazy = nc.tc_denoise(da.from_array(counts, -1))
    job, grid, _, *companions = derivation_of(lazy)
    whole = run(replace(job, halo=None), grid, counts, *companions)
    window = run_now(job, grid, counts, *companions, window=region)
    np.testing.assert_allclose(window, whole[region], atol=0.02 * 5**0.5, rtol=0)


@pytest.mark.parametrize(
    ("shape", "axes", "centre"),
    [((64, 64), "YX", 16.3877), ((12, 48, 48), "ZYX", 6.0115), ((5, 48, 48), "TYX", 5.2809)],
)
def test_the_results_of_version_0_3_1_come_by_argument_and_from_its_pickles(shape, axes, centre):
    middle = tuple(length // 2 for length in shape)
    counts = np.random.RandomState(0).poisson(
        5 + drawn.spots(shape, [np.divide(shape, 2)], 150, 1.3)
    )
    lazy = nc.tc_denoise(nc.Stack(da.from_array(counts), axes), keep_spots=False)
    del vars(derivation_of(lazy.data)[0].function.__self__)["keep_spots"]
    former = pickle.loads(pickle.dumps(lazy)).data.compute()
    assert former[middle] == pytest.approx(centre, abs=0.01)


def test_real_foci_keep_their_light_when_dimmed(rng, data_folder):
    image = tifffile.imread(data_folder / "harder/foci.tif")[200:700, 200:900]
    truth = ndimage.gaussian_filter(image / 200, 0.7)
    smooth = ndimage.gaussian_filter(truth, 1.3)
    background = ndimage.gaussian_filter(ndimage.grey_opening(smooth, 21), 3)
    centres = drawn.peaks(smooth - background)[:60]
    excess = nc.tc_denoise(rng.poisson(truth)) - background
    assert share_of_light(excess, truth - background, centres, 2) == pytest.approx(1, abs=0.15)


def test_inpainting_beside_a_spot_leaves_its_light():
    spot = drawn.spots((40, 40), [(20.3, 19.6)], 100, 1.3)
    scratch = np.zeros(spot.shape, bool)
    scratch[:, 23:26] = True
    assert nc.tc_inpaint(5 + spot, scratch).sum() - 5 * spot.size == pytest.approx(100, rel=0.05)
