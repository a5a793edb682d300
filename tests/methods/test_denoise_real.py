"""Denoising what real detectors give: few photons, coloured noise, padding and hot pixels."""

import numpy as np
import pytest
import references
from references import psnr
from scipy import ndimage
from skimage.io import imread

import napari_curvature as nc

SCENE = references.blobs((160, 170))


def test_dim_scenes_reach_31_4_db_and_none_loses_to_a_blur(data_folder):
    def score(result, clean):
        error = np.var(clean) * (1 - np.corrcoef(result.ravel(), clean.ravel())[0, 1] ** 2)
        return 10 * np.log10(255**2 / error)

    scores = []
    for path in sorted(data_folder.glob("low-light-pairs/w2s_*_noisy.png")):
        noisy, clean = imread(path), imread(path.with_name(path.name.replace("noisy", "clean")))
        scores.append(score(nc.tc_denoise(noisy), clean))
        blurs = (ndimage.gaussian_filter(noisy * 1.0, width) for width in (1.5, 2, 3, 4, 5.5))
        assert scores[-1] > max(score(blur, clean) for blur in blurs) - 0.3
    assert len(scores) == 12
    assert np.mean(scores) >= 31.4


def test_flat_regions_are_not_blotchy(rng):
    noisy = rng.poisson(3, (160, 160))
    assert nc.tc_denoise(noisy).std() < 0.6 * nc.tc_denoise(noisy, refine=False).std()


@pytest.mark.parametrize("photons", [0.1, 0.5, 3])
def test_few_photons_are_all_kept(rng, photons):
    noisy = rng.poisson(photons * (0.05 + SCENE))
    assert nc.tc_denoise(noisy).mean() == pytest.approx(noisy.mean(), rel=0.005)


def test_a_registered_image_beats_the_best_blur(rng):
    texture = ndimage.gaussian_filter(rng.normal(size=SCENE.shape), 2.5)
    scene = 100 * SCENE + 40 * texture
    truth, noisy = (
        ndimage.shift(image, (0.5, 0.3), order=1, mode="nearest")
        for image in (scene, rng.normal(scene, 20))
    )
    blurs = (ndimage.gaussian_filter(noisy, width) for width in np.arange(0.6, 3, 0.2))
    assert psnr(nc.tc_denoise(noisy), truth) > max(psnr(blur, truth) for blur in blurs) + 0.3


@pytest.mark.parametrize("given", [None, 20])
def test_padding_stays_and_changes_nothing(rng, given):
    truth = 500 + 4 * (10 + 40 * SCENE)
    noisy = (500 + 4 * rng.poisson((truth - 500) / 4)).astype("u2")
    result = nc.tc_denoise(np.pad(noisy, 300), noise=given)
    inside = result[300:-300, 300:-300]
    np.testing.assert_array_equal(result, np.pad(inside, 300))
    assert psnr(inside, truth) > psnr(nc.tc_denoise(noisy, noise=given), truth) - 0.15


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize("leap", [300, 60000])
def test_hot_pixels_go_on_request_and_spots_stay(rng, refine, leap):
    y, x = np.indices(SCENE.shape)
    truth = 20 + 40 * SCENE + 900 * np.exp(-((y - 50) ** 2 + (x - 50) ** 2) / 2)
    sound = (100 + 3 * rng.poisson(truth)).astype("u2")
    hot = np.zeros(sound.shape, bool)
    hot[::40, ::40] = hot[80, 81] = True
    noisy = sound + np.uint16(leap) * hot
    expected = nc.tc_denoise(sound, refine=refine)
    mended = nc.tc_denoise(noisy, refine=refine, remove_hot_pixels=True)
    assert abs(mended - expected).max() < 30
    assert (nc.tc_denoise(noisy, refine=refine) - expected)[hot].mean() > leap / 3


def test_zeros_among_counted_photons_are_data_even_beside_padding(rng):
    noisy = np.pad(rng.poisson(1.5 + 4 * SCENE), 60)
    inside = nc.tc_denoise(noisy)[60:-60, 60:-60]
    assert inside.mean() == pytest.approx(noisy[60:-60, 60:-60].mean(), rel=0.01)
    assert (inside == 0).mean() < 0.01
