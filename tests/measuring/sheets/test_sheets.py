import numpy as np
import pytest
from measuring.drawn_forms import membrane

import napari_curvature as nc


@pytest.mark.parametrize(("kind", "spacing"), [("ball", (1, 1, 1)), ("tube", (2, 1, 1))])
def test_a_rough_open_shell_is_measured_at_its_middle(kind, spacing):
    mask, true, area = membrane(kind, spacing=spacing)
    found = nc.sheet_curvature(mask, spacing=np.multiply(spacing, 10), unit="nm")
    (sheet,), points = found.table.itertuples(), found.points
    assert sheet.curvature_mean == pytest.approx(true / 10, rel=0.03)
    assert np.average((points.curvature * 10 / true - 1) ** 2, weights=points.weight) < 0.1**2
    assert (sheet.area, sheet.thickness) == pytest.approx((100 * area, 40), rel=0.05)
    assert points.largest.median() == pytest.approx(1 / 300, rel=0.05)
    assert (abs(points.curvature - true / 10) < 2 * points.curvature_error).mean() > 0.9
    assert points.rim_distance.max() == pytest.approx(233 if kind == "ball" else 214, rel=0.1)


def test_sheets_four_voxels_apart_stay_apart_and_know_their_distance():
    radius = np.linalg.norm(np.mgrid[:38, :38, :38] + 0.4, axis=0)
    labels = sum(label * (abs(radius - at) < 1.5) for label, at in ((1, 20), (1, 27), (5, 34)))
    found = nc.sheet_curvature(labels)
    assert found.table[["label", "piece"]].to_numpy().tolist() == [[1, 0], [1, 1], [5, 0]]
    np.testing.assert_allclose(found.table.curvature_mean, 1 / np.array([27, 20, 34]), rtol=0.06)
    np.testing.assert_allclose(found.table.neighbour_distance, [7, 14, 7], atol=0.2)
    assert (found.points.neighbour == 6 - found.points.label).all()


def test_the_sign_is_one_sides_over_a_sheet_that_bends_both_ways():
    _, y, x = np.mgrid[:20, :30, :110]
    points = nc.sheet_curvature(abs(y - 15 - 6 * np.sin(x / 14)) < 1.6).points
    assert abs(np.corrcoef(points.curvature, np.sin(points.x / 14))[0, 1]) > 0.95


def test_a_vesicle_has_no_rim_and_a_ball_is_no_sheet():
    radius = np.linalg.norm(np.mgrid[-16:16, -16:16, -16:16] + 0.3, axis=0)
    found = nc.sheet_curvature(abs(radius - 12) < 1.3)
    assert found.table.closed[0]
    assert found.points.rim_distance.isna().all()
    assert found.table.curvature_mean[0] == pytest.approx(1 / 12, rel=0.03)
    with pytest.warns(UserWarning, match="not_a_sheet"):
        assert nc.sheet_curvature(radius < 12).table.curvature_mean.isna().all()


def test_in_2d_rings_and_arcs_give_their_middle_lines():
    y, x = np.mgrid[-50:50, -50:50] + 0.3
    labels = (abs(np.hypot(y, x) - 20) < 1.5) + 2 * (abs(np.hypot(y, x) - 40) < 2) * (x < 0)
    table = nc.sheet_curvature(labels).table
    np.testing.assert_allclose(table.curvature_mean, [1 / 20, 1 / 40], rtol=0.02)
    np.testing.assert_allclose(table.length, 40 * np.pi, rtol=0.02)
    np.testing.assert_allclose(
        table[["thickness", "neighbour_distance"]].iloc[1], [4, 20], atol=0.2
    )
    assert table.closed.tolist() == [True, False]


def test_measure_curvature_points_here():
    _, y, x = np.mgrid[:40, :20, :50]
    with pytest.warns(UserWarning, match="sheet_curvature"):
        nc.measure_curvature(abs(y - 8 - (x - 25) ** 2 / 100) < 1.6, background=0)
