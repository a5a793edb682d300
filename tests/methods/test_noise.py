import pickle
import re

import dask.array as da
import numpy as np
import pytest
import references
from scipy import ndimage

import napari_curvature as nc
from napari_curvature.methods import padding
from napari_curvature.recipes.script import script_for

SCENE = references.blobs((384, 384))


def test_white_noise_is_found_beside_structure(rng):
    noise = nc.estimate_noise(rng.normal(200 * SCENE, 7))
    assert noise.sigma == pytest.approx(7, rel=0.06)
    assert noise.correlation < 0.06
    assert (noise.low, noise.high) == (None, None)


@pytest.mark.parametrize(("gain", "offset"), [(0.5, 0), (4, 100), (30, 2000)])
def test_the_gain_of_a_camera_is_found(rng, gain, offset):
    photons = 10 + 150 * SCENE
    noise = nc.estimate_noise(offset + gain * rng.poisson(photons))
    assert noise.growth == pytest.approx(gain, rel=0.2)
    assert noise.sigma == pytest.approx(gain * photons.mean() ** 0.5, rel=0.1)


def test_correlated_noise_is_read_at_its_full_size(rng):
    grain = ndimage.gaussian_filter(rng.normal(size=SCENE.shape), 0.7)
    noise = nc.estimate_noise(100 * SCENE + 10 * grain / grain.std())
    assert noise.sigma == pytest.approx(10, rel=0.2)
    expected = np.corrcoef(grain[1:].ravel(), grain[:-1].ravel())[0, 1]
    assert noise.correlation == pytest.approx(expected, abs=0.12)


def test_clipping_is_found(rng):
    noise = nc.estimate_noise(rng.normal(250 * SCENE, 12).clip(0, 255))
    assert (noise.low, noise.high) == (0, 255)


def test_each_channel_has_its_own_whatever_the_chunks(rng):
    image = rng.normal(0, np.reshape([2, 9], (2, 1, 1)), (20, 2, 300, 300))
    noises = nc.estimate_noise(image, axes="TCYX")
    assert [noise.sigma for noise in noises] == pytest.approx([2, 9], rel=0.05)
    assert nc.estimate_noise(da.from_array(image, (3, 1, 170, 110)), axes="TCYX") == noises


def test_the_sample_of_a_huge_stack_is_bounded():
    read = []

    def plane(block):
        read.append(block.size)
        return np.random.default_rng(0).normal(0, 3, block.shape)

    huge = da.empty((5000, 512, 512), chunks=(1, -1, -1)).map_blocks(plane, meta=np.empty((0,) * 3))
    assert nc.estimate_noise(huge).sigma == pytest.approx(3, rel=0.05)
    assert len(read) <= 64


def test_a_noise_can_be_written_down_and_is_checked(rng):
    noise = nc.estimate_noise(rng.poisson(5 + 50 * SCENE))
    assert eval(repr(noise), {"Noise": nc.Noise}) == noise
    with pytest.raises(ValueError, match="noise sigma"):
        nc.Noise(-1)


def test_the_spectrum_tells_the_axes_apart(rng):
    grain = rng.normal(0, 10, SCENE.shape)
    noise = nc.estimate_noise(20 * SCENE + grain + np.roll(grain, 1, axis=1))
    power = noise.sigma**2 * np.reshape(noise.spectrum, (8, 8))
    expected = 400 * np.cos(np.pi * (np.arange(8) + 0.25) / 16) ** 2
    np.testing.assert_allclose(power, np.tile(expected, (8, 1)), rtol=0.25, atol=25)
    assert nc.estimate_noise(20 * SCENE + grain).spectrum == ()


def test_a_spectrum_survives_scripts_and_pickles_without_one_open():
    noise = nc.Noise(2.0, correlation=0.5, spectrum=[1.5] * 64)
    step = {"operation": "tc_denoise", "parameters": {"noise": noise}}
    written = script_for({"source": {"path": "a.tif"}, "steps": [step]})
    assert eval(re.search(r"nc\.Noise\(.*\)", written)[0]) == noise
    del vars(noise)["spectrum"]
    assert pickle.loads(pickle.dumps(noise)) == nc.Noise(2.0, correlation=0.5)
    with pytest.raises(ValueError, match="spectrum needs 64 values"):
        nc.Noise(1, spectrum=(1, 2))


@pytest.mark.parametrize("flaw", ["padding", "saturation", "hot pixels"])
def test_flaws_are_left_out(rng, flaw):
    image = 500 + 4 * rng.poisson(10 + 60 * SCENE)
    expected = nc.estimate_noise(image)
    if flaw == "padding":
        image = np.pad(image, 300)
    elif flaw == "saturation":
        image[:, 250:] = 4095
    else:
        image[::40, ::40] = 65535
    noise = nc.estimate_noise(image)
    levels = np.array([560, 760])
    np.testing.assert_allclose(noise.variance(levels), expected.variance(levels), rtol=0.15)
    assert noise.level == pytest.approx(expected.level, rel=0.03)
    assert (noise.low, noise.high) == (None, 4095 if flaw == "saturation" else None)


def test_denoising_looks_for_padding_once(rng, monkeypatch):
    """Tracing the outline of cut-out cells takes half as long as denoising them."""
    traced = []
    monkeypatch.setattr(padding, "_seams", lambda zero: traced.append(zero) or (0.0, 1.0))
    nc.tc_denoise(np.pad(rng.poisson(100, (40, 40)), 12))
    assert len(traced) == 1


def test_an_offset_does_not_decide_between_patches_of_equal_brightness(rng):
    counts = rng.poisson(0.3 + 3 * references.blobs((200, 200)))
    first, *others = (nc.estimate_noise(counts + offset).sigma for offset in (0, 1, 100, 3000))
    assert others == pytest.approx([first] * 3, rel=1e-6)
