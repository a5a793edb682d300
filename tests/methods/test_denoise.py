import dask.array as da
import numpy as np
import pytest
import references
from references import psnr
from scipy import ndimage
from skimage.io import imread

import napari_curvature as nc

SCENE = references.blobs((200, 210))


def test_real_fluorescence_reaches_34_5_db_and_keeps_its_mean(data_folder):
    scores = []
    for path in sorted(data_folder.glob("fluorescence-pairs/*_noisy.png")):
        noisy, clean = imread(path), imread(path.with_name(path.name.replace("noisy", "clean")))
        result = nc.tc_denoise(noisy)
        assert result.mean() == pytest.approx(noisy.mean(), rel=0.005)
        scores.append(psnr(result, clean))
    assert len(scores) == 7
    assert np.mean(scores) >= 34.5


@pytest.mark.parametrize("photons", [2, 20, 500])
@pytest.mark.parametrize("penalty", ["absolute", "roto_translation", "squared"])
def test_it_beats_the_best_blur_at_any_photon_count(rng, photons, penalty):
    truth = photons * (0.05 + SCENE)
    noisy = rng.poisson(truth).astype(float)
    result = nc.tc_denoise(noisy, penalty=penalty)
    blurs = (ndimage.gaussian_filter(noisy, width) for width in np.arange(0.4, 3, 0.2))
    assert psnr(result, truth) > max(psnr(blur, truth) for blur in blurs)
    assert result.mean() == pytest.approx(noisy.mean(), rel=0.005)


@pytest.mark.parametrize(("gain", "offset"), [(37.0, 1000.0), (1e-9, 0.0), (-2.0, 5.0)])
def test_scaling_the_image_scales_the_result(rng, gain, offset):
    noisy = rng.poisson(3 + 40 * SCENE).astype(float)
    scaled = (nc.tc_denoise(gain * noisy + offset) - offset) / gain
    np.testing.assert_allclose(scaled, nc.tc_denoise(noisy), atol=0.05)


def test_a_clean_image_comes_back_nearly_unchanged():
    assert psnr(nc.tc_denoise(255 * SCENE), 255 * SCENE) > 50


@pytest.mark.parametrize("strength", [1, 4])
@pytest.mark.parametrize(
    ("shape", "chunks", "spacing"), [((400, 420), 200, None), ((20, 40, 380), 190, (2, 1, 1))]
)
def test_chunks_leave_no_seams(rng, strength, shape, chunks, spacing):
    noisy = rng.poisson(5 + 30 * references.blobs(shape))
    options = {"strength": strength, "spacing": spacing}
    lazy = nc.tc_denoise(da.from_array(noisy, chunks), **options)
    assert lazy.npartitions > 1
    difference = abs(lazy.compute() - nc.tc_denoise(noisy, **options)).max()
    assert difference < 0.02 * nc.estimate_noise(noisy).sigma


@pytest.mark.parametrize("sigma", [2, 10, 40])
def test_crowded_sharp_edges_are_not_taken_for_noise(rng, sigma):
    truth = 200.0 * (SCENE > 0.5)
    noisy = rng.normal(truth, sigma)
    assert nc.estimate_noise(noisy).sigma == pytest.approx(sigma, rel=0.3)
    assert psnr(nc.tc_denoise(noisy), truth) > psnr(noisy, truth)


def test_three_dimensions_beat_planes(rng):
    truth = 100 * references.blobs((24, 64, 64))
    noisy = rng.normal(truth, 30)
    assert psnr(nc.tc_denoise(noisy), truth) > psnr(nc.tc_denoise(noisy, per_plane=True), truth) + 1


@pytest.mark.parametrize(("shape", "axes"), [((64, 64), "TYX"), ((6, 40, 40), "TZYX")])
@pytest.mark.parametrize("refine", [True, False])
def test_coupling_helps_a_still_scene(rng, shape, axes, refine):
    truth = np.stack([100 * references.blobs(shape)] * 10)
    noisy = rng.normal(truth, 30)
    options = {"axes": axes, "refine": refine, "use_time": False}
    coupled = nc.tc_denoise(noisy, time_coupling=1, **options)
    assert psnr(coupled, truth) > psnr(nc.tc_denoise(noisy, **options), truth) + 0.5


def test_the_estimate_can_be_passed_back(rng):
    noisy = rng.poisson(np.stack([5 + 20 * SCENE, 300 * SCENE]))
    noise = nc.estimate_noise(noisy, axes="CYX")
    result = nc.tc_denoise(noisy, axes="CYX")
    np.testing.assert_array_equal(nc.tc_denoise(noisy, axes="CYX", noise=noise), result)
    np.testing.assert_allclose(nc.tc_denoise(noisy[1], noise=noise[1]), result[1], atol=0.1)


def test_strength_and_noise_set_how_much_is_removed(rng):
    noisy = rng.normal(100 * SCENE, 10)
    removed = [(nc.tc_denoise(noisy, strength=s, noise=10) - noisy).std() for s in (0, 0.3, 1, 3)]
    assert removed[0] == 0
    assert (np.diff(removed) > 0).all()
    assert np.isfinite(nc.tc_denoise(noisy, noise=nc.Noise(10, level=50, growth=20))).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"noise": -1}, "noise must be"),
        ({"noise": "auto"}, "noise must be a number, got 'auto'"),
        ({"noise": [1, 2]}, "noise has 2 entries"),
        ({"strength": np.nan}, "strength must be"),
        ({"refine": "no"}, "refine must be True or False, got 'no'"),
        ({"time_coupling": 0.5}, "needs a T axis"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        nc.tc_denoise(SCENE, **arguments)
