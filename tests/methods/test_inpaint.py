import dask.array as da
import numpy as np
import pytest
import references
from references import psnr
from skimage.io import imread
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


@pytest.mark.parametrize("refine", [True, False])
def test_holes_across_chunk_borders_leave_no_seams(refine):
    scene = 200 * references.blobs((270, 280))
    mask = scratches(scene.shape)
    mask[115:155, 120:160] = True
    lazy = nc.tc_inpaint(da.from_array(scene, (135, 140)), da.from_array(mask, 33), refine=refine)
    assert lazy.npartitions == 4
    np.testing.assert_allclose(lazy, nc.tc_inpaint(scene, mask, refine=refine), atol=0.5)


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


@pytest.mark.parametrize("folder", ["fluorescence-pairs", "low-light-pairs"])
def test_real_fluorescence_comes_back_better_than_by_biharmonic_filling(data_folder, folder):
    mask, leads = scratches((160, 160)), []
    for path in sorted(data_folder.glob(f"{folder}/*_clean.png")):
        truth = imread(path)[40:200, 300:460].astype(float)
        ours, peer = nc.tc_inpaint(truth, mask), inpaint_biharmonic(truth, mask)
        leads.append(psnr(ours[mask], truth[mask]) - psnr(peer[mask], truth[mask]))
    assert np.mean(leads) > 0.5


def test_stripes_go_on_through_a_hole_wider_than_their_period():
    y, x = np.indices((96, 96))
    truth, mask = np.sin(y + 0.4 * x), np.hypot(y - 45, x - 50) < 5
    refined, plain = (
        abs(nc.tc_inpaint(truth, mask, refine=r) - truth).max() for r in (True, False)
    )
    assert refined < 0.15 < plain


@pytest.fixture
def damaged_movie():
    truth = np.stack([SCENE[:70, shift : shift + 80] for shift in range(5)])
    mask = np.zeros(truth.shape, bool)
    mask[2, 20:50, 25:55] = mask[1, 30:60, 40:70] = True
    return truth, mask


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_holes_and_lost_frames_are_filled_from_the_frames_around(damaged_movie, wrap):
    truth, mask = damaged_movie
    alone = nc.tc_inpaint(truth, mask, axes="TYX", use_time=False)
    hole = mask.copy()
    mask[3] = True
    result = np.asarray(nc.tc_inpaint(wrap(np.where(mask, 1e30, truth)), mask, axes="TYX"))
    np.testing.assert_array_equal(result[~mask], truth[~mask])
    assert psnr(result[hole], truth[hole]) > psnr(alone[hole], truth[hole]) + 6
    assert abs(result - truth)[3].mean() < abs(truth[4] - truth[3]).mean() / 2


def test_unrelated_frames_lend_nothing(damaged_movie):
    truth, mask = damaged_movie
    truth[2] = SCENE[80:, 80:]
    fills = [nc.tc_inpaint(truth, mask, axes="TYX", use_time=use)[2] for use in (True, False)]
    assert psnr(fills[0], truth[2]) > psnr(fills[1], truth[2]) - 0.5


def test_a_long_gap_in_time_is_refused():
    mask = np.ones((9, 8, 8), bool)
    mask[0] = False
    with pytest.raises(ValueError, match="all frames within 3 of it"):
        nc.tc_inpaint(np.zeros(mask.shape), mask, axes="TYX")
