"""The vector loops beside plain NumPy and SciPy, on this processor and on one with narrow lanes."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import fft, ndimage

from napari_curvature.kernels.gaussian import gaussian_smooth
from napari_curvature.kernels.lanes import WIDTH
from napari_curvature.kernels.unrolled import pointwise
from napari_curvature.methods.denoise import patches, wiener


@pytest.mark.parametrize("shape", [(1, 1), (3, 2), (5, 64), (7, 1101), (9, 21, 33)])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_the_gaussian_equals_scipys_and_leaves_its_input(rng, shape, dtype):
    values, sigmas = rng.random(shape).astype(dtype), (0.7, 6, 2)[-len(shape) :]
    before, expected = values.copy(), ndimage.gaussian_filter(values, sigmas, mode="nearest")
    tolerance = 10 * np.finfo(dtype).eps
    np.testing.assert_allclose(gaussian_smooth(values, sigmas), expected, atol=tolerance, rtol=0)
    for widths in np.eye(len(shape) + 1, len(shape)):
        assert not np.shares_memory(gaussian_smooth(values, widths), values)
    np.testing.assert_array_equal(values, before)


def test_a_gaussians_bits_do_not_depend_on_where_the_block_ends(rng):
    values = rng.random((40, 200), "f4")
    whole = gaussian_smooth(values, (1, 1))
    for first in range(1, 18):
        part = gaussian_smooth(values[first:, first:], (1, 1))
        np.testing.assert_array_equal(part[4:, 4:], whole[first + 4 :, first + 4 :])


@pointwise
def formula(a, b, c):
    return abs(2 - a * b).root() / c.at_least(a)


@pytest.mark.parametrize("shape", [(3, 1), (4, 16), (2, 3, 37), (2, 2, 3, 7)])
def test_a_formula_touches_nothing_beyond_its_rows(rng, shape):
    a, b = rng.random((2, *shape[:-1], shape[-1] + 20), "f4")
    inside, expected = np.s_[..., 2 : shape[-1] + 2], a.copy()
    expected[inside] = (np.sqrt(2 - a * b) / np.maximum(a, 0.5))[inside]
    formula(a[inside], b[inside], 0.5, out=a[inside])
    np.testing.assert_allclose(a, expected, rtol=1e-6)


def test_a_formula_refuses_what_it_would_misread(rng):
    a = rng.random((4, 6), "f4")
    for other in (a.astype(float), a[:, ::-1], a[:3], np.asfortranarray(a)):
        with pytest.raises(TypeError, match="rows of float32"):
            formula(a, other, 1)


def test_patches_hold_their_bands_of_the_cosine_transform(rng):
    plane = rng.uniform(-1, 1, (13, 27)).astype("f4")
    plane[0, 0] = np.nan
    cut = np.lib.stride_tricks.sliding_window_view(plane, (8, 8))[::2, ::2].reshape(-1, 8, 8)[1:]
    cut = cut[np.argsort(cut.mean(axis=(1, 2)))]
    power = fft.dctn(cut, axes=(1, 2), norm="ortho") ** 2
    bands = np.einsum("byx,nyx->bn", patches.bands_of(8).weights, power)
    found = patches.cut_patches([plane], 8)
    np.testing.assert_allclose(found[:5], [cut.mean(axis=(1, 2)), *bands], atol=1e-5)


def rough_log2(values):
    fraction, exponent = np.frexp(values)
    return exponent + 2 * fraction - 2


def filtered_window(data, pilot, noise, tables, powers):
    side = len(data)
    lags = np.subtract.outer(range(side), range(side))
    blur = np.exp(-0.5 * (lags / (1.5 if side > 16 else 1)) ** 2) * (abs(lags) <= 3)
    blur /= blur.sum(axis=1, keepdims=True)
    spectra = fft.dctn([data, pilot], axes=(1, 2), norm="ortho")
    energy = spectra**2 * tables[0] / noise
    without_mean = energy.copy()
    without_mean[:, 0, 0] = energy[:, 0, 1] + energy[:, 1, 0]
    nearby = blur @ without_mean @ blur.T
    overall = np.minimum(nearby[0, : side // 2, : side // 2], 4).mean()
    clues = [energy[1] + 0.02, nearby[1] + 0.003, energy[0] + 0.1]
    clues += [np.maximum(excess - 1, 0) + 0.1 for excess in (nearby[0], overall)]
    log = -tables[1] - sum(p * rough_log2(clue) for p, clue in zip(powers, clues, strict=True))
    gain = 1 / (1 + 2 ** np.floor(log) * (1 + log % 1))
    return fft.idctn(gain * spectra[0], norm="ortho"), 1 / (1 + np.sum(gain**2))


@pytest.mark.parametrize(("side", "step", "even"), [(8, 2, False), (16, 8, True), (32, 8, False)])
def test_the_wiener_filter_equals_one_window_at_a_time(rng, side, step, even):
    data, pilot = rng.normal(0, 2, (2, side + 3 * step, side + 11 * step)).astype("f4")
    variance = np.float32(2) if even else rng.uniform(0.5, 2, data.shape).astype("f4")
    tables, powers = rng.uniform(0.5, 1, (2, side, side)).astype("f4"), (0.4, 0.3, -0.5, 1.2, 0.2)
    taper = np.outer(*[np.sin(np.pi * (np.arange(side) + 0.5) / side) ** 2 * 2 / side] * 2)
    total, weight = np.zeros((2, *data.shape))
    for row, column in np.ndindex(4, 12):
        if (row + column) % 2:
            part = np.s_[row * step : row * step + side, column * step : column * step + side]
            noise = np.sum(taper * np.broadcast_to(variance, data.shape)[part])
            window, trust = filtered_window(data[part], pilot[part], noise, tables, powers)
            total[part] += trust * taper * window
            weight[part] += trust * taper
    lattice = wiener.Lattice(step, sparsity=2, phase=1)
    found = wiener.filter_plane(data, pilot, variance, tables, lattice, wiener.Powers(*powers))
    np.testing.assert_allclose(found, total / np.maximum(weight, 1e-30), atol=1e-4)


@pytest.mark.skipif(WIDTH == 8, reason="the other tests have narrow lanes here")
def test_narrow_lanes():
    chosen = "f4 or formula or patches or 8-2"
    command = [sys.executable, "-m", "pytest", __file__, "-qk", chosen]
    environment = {"NUMBA_CPU_NAME": "generic", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    subprocess.run(command, env=os.environ | environment, check=True)
