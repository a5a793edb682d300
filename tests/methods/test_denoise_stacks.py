"""Denoising across frames and planes."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import references
from references import psnr
from scipy import ndimage

import napari_curvature as nc
from napari_curvature.engine.lineage import derivation_of
from napari_curvature.engine.regions import compute_region
from napari_curvature.engine.run import run
from napari_curvature.methods.denoise import motion

SCENE = references.blobs((96, 96))
Y, X = np.indices(SCENE.shape)


def drifting(speed, frames=9):
    return np.stack([ndimage.shift(SCENE, (0, speed * t), mode="reflect") for t in range(frames)])


def unrelated(count=8):
    fields = np.random.default_rng(1).normal(size=(count, 80, 80))
    fields = ndimage.gaussian_filter(fields, (0, 3, 3))
    return 100 + 20 * fields / fields.std()


def gain_from_time(noisy, truth):
    both = (nc.tc_denoise(noisy, axes="TYX", use_time=use) for use in (True, False))
    return np.subtract(*(psnr(result, truth) for result in both))


def test_slow_motion_gains_from_time(rng):
    truth = 500 + 4 * (2 + 10 * drifting(0.3))
    assert gain_from_time((500 + 4 * rng.poisson((truth - 500) / 4)).astype("u2"), truth) > 1.5


def test_shaking_frames_gain_from_time_and_stay_where_they_were(rng):
    offsets = rng.normal(0, 3, (7, 2))
    truth = np.stack([100 * ndimage.shift(SCENE, offset, mode="reflect") for offset in offsets])
    noisy = rng.normal(truth, 25)
    followed, in_place, alone, grainy = (
        psnr(nc.tc_denoise(noisy, axes="TYX", noise=25, **options), truth)
        for options in ({}, {"follow_motion": False}, {"use_time": False}, {"time_margin": 0})
    )
    assert followed > alone + 2
    assert in_place < alone + 1
    assert followed > grainy + 0.1


@pytest.mark.parametrize("moves", [[(5, -14), (-2, 1)], [(2, -7, 3), (-1, 0, 10)]])
def test_each_half_of_the_field_is_followed_its_own_way(rng, moves):
    shape = (12, 96, 192)[-len(moves[0]) :]
    scene = ndimage.gaussian_filter(rng.normal(size=shape), 3).astype("f4")
    left, right = (np.roll(scene, move, range(scene.ndim)) for move in moves)
    moved = np.concatenate([left[..., :96], right[..., 96:]], axis=-1)
    own, other = (motion.landmarks(one, [0] * one.ndim, nc.Noise(1)) for one in (scene, moved))
    shifts = motion.find_shifts(own, other)
    found = shifts[len(shifts) // 2, 2:4, [2, 9], -scene.ndim :]
    assert (found == np.array(moves)[:, None]).all()
    back = motion.shifted(moved, shifts, own.start)
    middle = np.s_[4:8, 32:64, 32:48][-scene.ndim :]
    np.testing.assert_array_equal(back[middle], scene[middle])


@pytest.mark.parametrize("shape", [(200, 200), (8, 100, 100)])
def test_noise_alone_is_not_taken_for_motion(rng, shape):
    looks = (
        ndimage.gaussian_filter(rng.normal(size=shape).astype("f4"), 0.95, axes=(-2, -1))
        for _ in "ab"
    )
    own, other = (motion.landmarks(look, [0] * look.ndim, nc.Noise(1)) for look in looks)
    assert motion.find_shifts(own, other).any(axis=-1).mean() < 0.1


@pytest.mark.parametrize(("shape", "cut"), [((6, 70, 300), 151), ((3, 8, 32, 176), 96)])
def test_blocks_follow_motion_as_the_whole_does(rng, shape, cut):
    scene, axes = references.blobs(shape[1:]), "T" + "ZYX"[1 - len(shape) :]
    frames = [np.roll(scene, rng.integers(-4, 5, 2), (-2, -1)) for _ in range(shape[0])]
    noisy = rng.normal(100 * np.stack(frames), 20)
    lazy = nc.tc_denoise(da.from_array(noisy, -1), axes=axes, noise=20)
    region = (*(slice(0, length) for length in shape[:-1]), slice(cut, shape[-1]))
    job, grid, _, *companions = derivation_of(lazy)
    assert cut > job.halo[-1]
    whole = run(replace(job, halo=None), grid, noisy, *companions)
    np.testing.assert_allclose(compute_region(lazy, region), whole[region], atol=0.4, rtol=0)


def test_unrelated_frames_and_planes_lose_nothing(rng):
    truth = unrelated()
    noisy = rng.normal(truth, 20)
    assert gain_from_time(noisy, truth) > -0.2
    alone = psnr(nc.tc_denoise(noisy, per_plane=True), truth)
    assert psnr(nc.tc_denoise(noisy), truth) > alone - 0.2


@pytest.mark.parametrize("axes", ["TYX", "ZYX"])
def test_copies_of_one_frame_are_not_taken_for_more_light(rng, axes):
    noisy = rng.normal(100 * SCENE, 20)
    result = nc.tc_denoise(np.stack([noisy] * 8), axes=axes)
    assert psnr(result[4], 100 * SCENE) > psnr(nc.tc_denoise(noisy), 100 * SCENE) - 1


@pytest.mark.parametrize(("height", "width"), [(30, 1.5), (50, 1), (12, 4), (300, 2)])
@pytest.mark.parametrize("event", ["flash", "vesicle"])
def test_brief_events_keep_their_light_and_leave_no_ghost(rng, height, width, event):
    def spots(x):
        return sum(np.exp(-((Y - y) ** 2 + (X - x) ** 2) / (2 * width**2)) for y in (16, 48, 80))

    still = rng.normal(np.stack([100 + 20 * SCENE] * 7), 10)
    lit = [spots(48 + 16 * t) * (event == "vesicle" or t == 0) for t in range(-3, 4)]
    place = lit[3] > 0.3
    timed, alone = (
        (
            nc.tc_denoise(still + height * np.stack(lit), axes="TYX", noise=10, use_time=use)
            - (100 + 20 * SCENE)
        )[:, place].mean(axis=1)
        for use in (True, False)
    )
    assert timed[3] > 0.9 * alone[3]
    assert timed[[2, 4]].mean() < 0.1 * height * lit[3][place].mean()


def test_each_frame_keeps_its_brightness_under_flicker(rng):
    noisy = rng.poisson((5 + 10 * SCENE) * np.reshape([1, 1.04] * 4, (8, 1, 1)))
    means = nc.tc_denoise(noisy, axes="TYX").mean(axis=(1, 2))
    np.testing.assert_allclose(means, noisy.mean(axis=(1, 2)), rtol=0.005)


def test_missing_pixels_and_frames_do_not_reach_other_frames(rng):
    truth = 100 * drifting(0, 5)
    noisy = rng.normal(truth, 15)
    noisy[1], noisy[3, 20:60, 20:60] = np.nan, np.inf
    result = nc.tc_denoise(noisy, axes="TYX")
    np.testing.assert_array_equal(np.isnan(result), ~np.isfinite(noisy))
    assert psnr(result[2], truth[2]) > psnr(nc.tc_denoise(noisy[2]), truth[2])


@pytest.mark.parametrize(
    ("shape", "chunks", "axes"),
    [((34, 24, 270), (17, 24, 135), "TYX"), ((80, 30, 32), (40, 30, 32), "ZYX")],
)
def test_chunks_and_regions_equal_the_whole(rng, shape, chunks, axes):
    truth = references.blobs(shape if axes == "ZYX" else shape[1:])
    noisy = rng.poisson(np.broadcast_to(5 + 30 * truth, shape))
    whole, lazy = (nc.tc_denoise(a, axes=axes) for a in (noisy, da.from_array(noisy, chunks)))
    assert lazy.npartitions > 1
    tolerance = 0.02 * nc.estimate_noise(noisy).sigma
    np.testing.assert_allclose(lazy, whole, atol=tolerance, rtol=0)
    region = (slice(11, 12), slice(3, 20), slice(9, 27))
    np.testing.assert_allclose(compute_region(lazy, region), whole[region], atol=tolerance, rtol=0)


def test_each_channel_is_coupled_by_its_own_planes(rng):
    channels = rng.normal([unrelated(), 100 * references.blobs((8, 80, 80))], 20)
    both = nc.tc_denoise(channels, axes="CZYX")
    np.testing.assert_allclose(both, [nc.tc_denoise(one) for one in channels], atol=0.4)
