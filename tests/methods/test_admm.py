import numpy as np
import pytest
import references
from skimage.io import imread
from skimage.restoration import denoise_tv_chambolle

import napari_curvature as nc


def test_without_curvature_it_solves_the_total_variation_problem(rng):
    image = rng.normal(200 * references.blobs((40, 44)), 20)
    expected = denoise_tv_chambolle(image, 1 / 0.1, eps=1e-12, max_num_iter=20000)
    result = nc.tc_admm(image, lam=0.1, alpha=0, mu=0.5, max_iterations=1500, tolerance=0)
    np.testing.assert_allclose(result, expected, atol=0.1)


@pytest.mark.parametrize(
    ("penalty", "alpha", "published"),
    [("absolute", 5, 29.07), ("roto_translation", 30, 29.04), ("squared", 2.5, 28.88)],
)
def test_cameraman_reaches_the_papers_figure(data_folder, rng, penalty, alpha, published):
    truth = imread(data_folder / "photographs/Cameraman256.png")
    result = nc.tc_admm(rng.normal(truth, 20), penalty=penalty, alpha=alpha)
    assert references.psnr(result.clip(0, 255), truth) > published - 0.1


def test_a_hole_is_filled_without_being_read():
    truth = np.tile(np.where(np.arange(32) < 16, 50.0, 200.0), (32, 1))
    mask = np.pad(np.ones((4, 12), bool), [(14, 14), (10, 10)])
    result = nc.tc_admm(np.where(mask, 1e9, truth), mask=mask, lam=50, tolerance=0)
    np.testing.assert_array_equal(
        result, nc.tc_admm(np.where(mask, np.nan, truth), mask=mask, lam=50, tolerance=0)
    )
    assert abs(result - truth)[mask].mean() < 25


def test_colours_are_solved_one_by_one(rng):
    image = rng.normal(100, 20, (20, 21, 3))
    np.testing.assert_array_equal(nc.tc_admm(image, axes="YXS")[..., 1], nc.tc_admm(image[..., 1]))
    with pytest.raises(ValueError, match="tc_admm is 2D"):
        nc.tc_admm(image)


def test_a_missing_pixel_stays_missing_and_a_full_mask_is_refused(rng):
    image = rng.normal(100, 20, (20, 21))
    image[4, 5] = np.inf
    np.testing.assert_array_equal(np.isnan(nc.tc_admm(image)), np.isinf(image))
    with pytest.raises(ValueError, match="whole image"):
        nc.tc_admm(image, mask=np.ones(image.shape, bool))
