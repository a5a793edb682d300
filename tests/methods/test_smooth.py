import dask.array as da
import numpy as np
import pytest
import references
from references import psnr
from scipy import ndimage
from skimage.restoration import richardson_lucy

import napari_curvature as nc

SCENE = 20 + 200 * references.blobs((120, 130))
SHAPES = 20 + 200.0 * (SCENE > 120)
PSF = ndimage.gaussian_filter(np.pad([[1.0]], 7), 2, mode="constant")


@pytest.mark.parametrize("weight", [0.5, 5, 50])
@pytest.mark.parametrize("spacing", [(1, 1), (2, 1, 1)])
def test_the_result_solves_the_models_equation(rng, weight, spacing):
    image = rng.normal(100, 20, (8, 30, 31)[-len(spacing) :])
    u = nc.area_smooth(image, weight, spacing=spacing)
    residual = image - u + weight * references.least_response(u, references.half_windows(spacing))
    assert np.quantile(abs(residual), 0.99) < 0.05


@pytest.mark.parametrize("options", [{}, {"norm": 1}, {"psf": 1.5}, {"norm": 1, "psf": 1}])
def test_scaling_the_image_scales_the_result(rng, options):
    noisy = rng.normal(SCENE, 10)
    scaled = (nc.area_smooth(257 * noisy + 100, 2, **options) - 100) / 257
    np.testing.assert_allclose(scaled, nc.area_smooth(noisy, 2, **options), atol=1e-4)


def test_discs_keep_their_contrast():
    disc = np.hypot(*np.mgrid[-20:21, -20:21]) < 10
    for contrast in (1, 200):
        assert nc.area_smooth(contrast * disc, 20)[20, 20] > 0.98 * contrast


def test_norm_1_beats_norm_2_by_3_db_on_hot_and_dead_pixels(rng):
    damaged = np.where(
        rng.random(SCENE.shape) < 0.05, 255 * rng.integers(2, size=SCENE.shape), SCENE
    )
    best = [
        max(psnr(nc.area_smooth(damaged, 2.0**k, norm=norm), SCENE) for k in range(-2, 6))
        for norm in (1, 2)
    ]
    assert best[0] > best[1] + 3


def test_deconvolution_beats_richardson_lucy_and_does_not_ring_at_the_border(rng):
    inner = np.s_[10:-10, 10:-10]
    blurred, truth = rng.poisson(10 * ndimage.convolve(SHAPES, PSF))[inner] / 10, SHAPES[inner]
    peer = max(
        psnr(richardson_lucy(blurred, PSF, n, clip=False), truth) for n in (2, 5, 10, 20, 40)
    )
    result = nc.area_smooth(blurred, 0.03, psf=PSF)
    assert psnr(result, truth) > max(peer, psnr(blurred, truth) + 2)
    ramp = np.add.outer(np.arange(60.0), np.arange(70.0))
    assert abs(nc.area_smooth(ramp, 0.03, psf=PSF) - ramp).max() < 2


@pytest.mark.parametrize("shape", [(5, 7), (4, 6)])
def test_a_lopsided_psf_is_undone_the_right_way_round(shape):
    psf, spot = np.zeros(shape), np.pad([[100.0]], 20)
    psf[2, 3], psf[0, 5] = 2, 1
    result = nc.area_smooth(ndimage.convolve(spot, psf / 3), 0.001, psf=psf)
    assert abs(result - spot).max() < 3


def test_a_gaussian_is_given_in_physical_units_and_results_can_be_kept_positive(rng):
    blurred = rng.normal(ndimage.convolve(SHAPES - 20, PSF), 3)
    result = nc.area_smooth(blurred, 0.1, psf=0.5, spacing=(0.25, 0.25))
    assert abs(result - nc.area_smooth(blurred, 0.1, psf=PSF)).mean() < 0.2
    assert result.min() < 0 == nc.area_smooth(blurred, 0.1, psf=2, non_negative=True).min()


@pytest.mark.parametrize(
    "options", [{"weight": 5}, {"weight": 2, "norm": 1}, {"weight": 0.1, "psf": 1}]
)
def test_chunks_leave_no_seams(rng, options):
    noisy = rng.normal(np.tile(SCENE, (1, 4)), 5)
    lazy = nc.area_smooth(da.from_array(noisy, 260), **options)
    assert lazy.npartitions == 2
    assert abs(lazy.compute() - nc.area_smooth(noisy, **options))[:, 255:265].mean() < 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"norm": 3}, "norm must be 1 or 2"),
        ({"psf": (1, 2, 3)}, "does not fit axes"),
        ({"psf": 1e4}, "in the unit of spacing"),
        ({"psf": np.zeros((3, 3))}, "mostly positive"),
        ({"psf": np.ones((3, 3, 3))}, "processed in 2D"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        nc.area_smooth(SCENE, 1, **options)
