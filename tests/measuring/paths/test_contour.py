import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage.measure import find_contours

import napari_curvature as nc
from napari_curvature.measuring.paths.function import measure_path


def ellipse(a, b, angles):
    points = np.column_stack([b * np.sin(angles), a * np.cos(angles)])
    return points, a * b / np.hypot(a * np.sin(angles), b * np.cos(angles)) ** 3


@given(
    degrees=st.sets(st.integers(0, 359), min_size=3, max_size=200),
    radius=st.sampled_from([1e-7, 1, 30, 1e5]),
    closed=st.booleans(),
    direction=st.sampled_from([1, -1]),
)
def test_a_circle_is_exact_for_any_vertices(degrees, radius, closed, direction):
    points, _ = ellipse(radius, radius, np.radians(sorted(degrees))[::direction])
    np.testing.assert_allclose(nc.contour_curvature(points, closed=closed), 1 / radius, rtol=1e-6)


@pytest.mark.parametrize("count", [60, 150, 1000])
@pytest.mark.parametrize("closed", [True, False])
def test_an_unevenly_sampled_ellipse(rng, count, closed):
    angles = np.cumsum(rng.uniform(0.2, 1.8, count))
    points, truth = ellipse(40, 20, angles / angles[-1] * (2 * np.pi if closed else 4))
    assert abs(nc.contour_curvature(points, closed=closed) - truth).max() < 0.06 * truth.max()


@pytest.mark.parametrize("radius", [10, 25, 50])
def test_the_stairs_of_a_mask_and_jitter_are_smoothed(rng, radius):
    stairs = find_contours(np.hypot(*np.mgrid[-55:56, -55:56] + 0.3) < radius, 0.5)[0]
    jittered = rng.normal(ellipse(radius, radius, np.arange(0, 2 * np.pi, 2 / radius))[0], 0.2)
    for points in (stairs, jittered):
        bend = nc.contour_curvature(points) * radius
        assert bend.mean() == pytest.approx(1, abs=0.02)
        assert bend.std() < 0.1
    assert abs(nc.contour_curvature(stairs, sigma=0)).max() > 0.5
    assert (nc.contour_curvature(stairs, sigma=radius) * radius).std() < 0.01
    half = nc.contour_curvature(stairs[: len(stairs) // 2], closed=False)
    assert half.mean() * radius == pytest.approx(1, abs=0.06)


def test_dents_are_negative_lines_are_straight_and_repeats_are_allowed():
    angles = np.linspace(0, 2 * np.pi, 401)
    peanut = ellipse(1, 1, angles)[0] * (30 + 12 * np.cos(2 * angles))[:, None]
    bend = nc.contour_curvature(np.repeat(peanut, 2, axis=0))
    assert bend[200] == pytest.approx((18 - 48) / 18**2, rel=0.01)
    assert not nc.contour_curvature([[0, 0], [1, 1], [5, 5], [6, 6]], closed=False).any()


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (np.zeros((5, 4)), r"must be \(n, 2\)"),
        (np.zeros((5, 2)), "3 different vertices"),
        (np.zeros((0, 2)), "3 different vertices"),
        ([[0, 0], [1, np.nan], [2, 0]], "NaN"),
    ],
)
def test_bad_points_are_named(points, message):
    with pytest.raises(ValueError, match=message):
        nc.contour_curvature(points)


def test_a_helix_in_3d_exact_and_jittered(rng):
    turn = np.cumsum(rng.uniform(0.03, 0.07, 300))
    helix, truth = np.column_stack([8 * turn, 20 * np.sin(turn), 20 * np.cos(turn)]), 20 / 464
    np.testing.assert_allclose(nc.contour_curvature(helix, closed=False), truth, rtol=0.002)
    for sigma in (None, 8):
        bend = nc.contour_curvature(rng.normal(helix, 0.2), closed=False, sigma=sigma) / truth
        assert bend.mean() == pytest.approx(1, abs=0.03)
        assert bend.std() < 0.1


@pytest.mark.parametrize("count", [5, 100, 5000])
def test_a_tilted_circle_in_3d_keeps_its_radius_when_smoothed(count):
    flat = ellipse(30, 30, np.arange(count) * 2 * np.pi / count)[0]
    circle = flat @ [[0.6, 0.8, 0], [0, 0, 1]]
    for sigma in (None, 8):
        np.testing.assert_allclose(nc.contour_curvature(circle, sigma=sigma), 1 / 30, rtol=0.02)


@pytest.mark.parametrize("step", [0.5, 1, 2, 3])
@pytest.mark.parametrize("closed", [True, False])
def test_vertices_rounded_to_pixels_add_no_length(step, closed):
    angles = np.arange(0, 2 * np.pi if closed else 4, step / 30)
    arc = 30 * np.column_stack([np.sin(angles), np.cos(angles)]) + 0.3
    (piece,) = measure_path(0.2 * arc.round(), closed, None)
    assert piece.weights.sum() == pytest.approx(
        6 * (2 * np.pi if closed else angles[-1]), rel=0.012
    )


def test_a_polygon_keeps_its_corners():
    (piece,) = measure_path(np.array([[0.0, 0], [0, 40], [30, 0]]), True, None)
    assert piece.weights.sum() == pytest.approx(120, rel=0.005)
