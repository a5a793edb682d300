import dask.array as da
import numpy as np
import pytest
import references
from references import psnr
from skimage.restoration import inpaint_biharmonic

import napari_curvature as nc

SCENE = 200 * references.blobs((150, 160))


def scratches(shape):
    y, x = np.indices(shape)
    return ((y + 2 * x) % 61 < 8) | (y % 43 < 3)


@pytest.mark.parametrize("junk", [np.nan, np.inf, 1e30])
def test_known_pixels_stay_and_masked_ones_are_never_read(junk):
    mask = scratches(SCENE.shape)
    result = nc.tc_inpaint(np.where(mask, junk, SCENE), mask)
    np.testing.assert_array_equal(result[~mask], SCENE[~mask])
    np.testing.assert_array_equal(result, nc.tc_inpaint(SCENE, mask))
    assert SCENE.min() <= result.min() <= result.max() <= SCENE.max()


def test_sharp_shapes_come_back_better_than_by_biharmonic_filling():
    truth = 255.0 * (SCENE > 100)
    mask = scratches(truth.shape)
    peer = psnr(inpaint_biharmonic(truth, mask)[mask], truth[mask])
    assert psnr(nc.tc_inpaint(truth, mask)[mask], truth[mask]) > peer + 1


def test_a_bar_is_joined_across_a_gap_wider_than_itself():
    bar, gap = np.zeros((2, 64, 64), bool)
    bar[28:36], gap[16:48, 24:40] = True, True
    assert references.jaccard(nc.tc_inpaint(bar, gap) > 0.5, bar) > 0.97


def test_a_lost_plane_is_filled_from_its_neighbours():
    truth = 100 * references.blobs((12, 40, 40))
    mask = np.zeros(truth.shape, bool)
    mask[5] = True
    error = abs(nc.tc_inpaint(truth, mask) - truth)[5].mean()
    assert error < abs((truth[4] + truth[6]) / 2 - truth[5]).mean()
    with pytest.raises(ValueError, match="covers a whole image"):
        nc.tc_inpaint(truth, mask, per_plane=True)


@pytest.mark.parametrize(("axes", "axis"), [("TYX", 0), ("YXS", 2)])
def test_one_mask_serves_every_frame_or_colour(axes, axis):
    mask = scratches(SCENE.shape)
    result = nc.tc_inpaint(np.stack([SCENE, SCENE[::-1], SCENE], axis), mask, axes=axes)
    np.testing.assert_allclose(result.take(1, axis), nc.tc_inpaint(SCENE[::-1], mask), atol=0.2)


def test_holes_across_chunk_borders_leave_no_seams():
    mask = scratches(SCENE.shape)
    mask[55:95, 60:100] = True
    lazy = nc.tc_inpaint(da.from_array(SCENE, (75, 80)), da.from_array(mask, 33))
    assert lazy.npartitions == 4
    np.testing.assert_allclose(lazy, nc.tc_inpaint(SCENE, mask), atol=0.5)


def test_empty_nearly_full_and_full_masks():
    np.testing.assert_array_equal(nc.tc_inpaint(SCENE, SCENE < -1), SCENE)
    mask = np.ones(SCENE.shape, bool)
    with pytest.raises(ValueError, match="covers a whole image"):
        nc.tc_inpaint(SCENE, mask)
    mask[3, 4] = False
    np.testing.assert_allclose(nc.tc_inpaint(SCENE, mask), SCENE[3, 4])
    with pytest.raises(ValueError, match=r"give it the shape \(150, 160\)"):
        nc.tc_inpaint(SCENE, mask[1:])


def test_a_small_hole_in_a_large_image_is_filled_as_in_its_crop():
    mask = np.pad(np.ones((5, 5), bool), [(70, 75), (80, 75)])
    large = nc.tc_inpaint(np.pad(SCENE, 512), np.pad(mask, 512))
    np.testing.assert_allclose(large[512:-512, 512:-512], nc.tc_inpaint(SCENE, mask), atol=0.1)
