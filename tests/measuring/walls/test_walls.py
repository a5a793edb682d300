import pickle

import numpy as np
import pandas as pd
import pytest
from measuring.drawn_forms import Foam

import napari_curvature as nc

FOAM = Foam(0, side=200)


def long_walls(labels, **options):
    return nc.wall_curvature(labels, **options).table.query("length > 20")


def test_walls_are_within_15_percent_and_better_with_the_image():
    plain, image = FOAM.error(long_walls(FOAM.labels)), FOAM.image()
    assert plain[0] < 0.15
    assert plain[1] > 0.9
    for light in (image, 1000 - image):
        walls = long_walls(FOAM.labels, image=light)
        assert walls.on_image.mean() > 0.9
        assert FOAM.error(walls)[0] < 0.9 * plain[0]


def test_a_gap_between_the_cells_leaves_the_same_walls():
    whole, parted = long_walls(FOAM.labels), long_walls(FOAM.with_gaps())
    both = whole.merge(parted, on=["label", "neighbour"])
    assert len(both) >= len(whole) - 1
    np.testing.assert_allclose(both.length_x, both.length_y, atol=3)
    error, covered = FOAM.error(parted)
    assert error < 0.2
    assert covered > 0.9


def test_the_angles_are_those_of_both_cells_at_both_corners():
    found = nc.wall_curvature(FOAM.labels)
    lines, misses = found.points.groupby(["label", "piece"]), []
    for wall in found.table.query("length > 20 and not touches_border").itertuples():
        start, end = lines.get_group((wall.label, wall.piece))[["y", "x"]].to_numpy()[[0, -1]]
        misses += [
            wall.angle_start - FOAM.angle(wall.label, start),
            wall.angle_end - FOAM.angle(wall.label, end),
            wall.neighbour_angle_start - FOAM.angle(wall.neighbour, start),
            wall.neighbour_angle_end - FOAM.angle(wall.neighbour, end),
        ]
    assert np.mean(np.abs(misses) < 4) > 0.9


@pytest.mark.parametrize(("inner", "sign"), [(3, 1), (2**40, -1)])
def test_a_cell_in_a_cell_has_one_wall_in_units(inner, sign):
    y, x = np.mgrid[-30:30, -60:60] + 0.3
    labels = np.where(np.hypot(y, x / 2) < 20, inner, 7)
    found = nc.wall_curvature(labels, background=0, spacing=(0.2, 0.1), unit="um")
    (wall,) = pickle.loads(pickle.dumps(found)).table.itertuples()
    assert (wall.label, wall.neighbour, wall.unit) == (min(inner, 7), max(inner, 7), "um")
    assert (wall.length, wall.curvature_mean) == pytest.approx((8 * np.pi, sign / 4), rel=0.01)


def test_a_wavy_wall_is_flagged_and_its_points_follow_it():
    y, x = np.mgrid[:50, :150]
    found = nc.wall_curvature(1 + (y > 25 + 5 * np.sin(x / 12)), background=0)
    assert found.table.uneven.tolist() == [True]
    assert np.corrcoef(found.points.curvature, np.sin(found.points.x / 12))[0, 1] > 0.95


def test_walls_in_3d_have_their_curvature_and_area():
    foam = Foam(0, side=50, step=45, ndim=3)
    error, covered = foam.error(nc.wall_curvature(foam.labels).table.query("area > 400"))
    assert error < 0.15
    assert covered > 0.9
    z, y, x = np.mgrid[0:40:2, -20:20, -20:20] + 0.3
    cap = nc.wall_curvature(1 + (z**2 + y**2 + x**2 > 17**2), background=0, spacing=(2, 1, 1)).table
    assert (cap.curvature_mean[0], cap.area[0]) == pytest.approx((1 / 17, 1890), rel=0.05)


def test_an_image_without_walls_is_left_aside_with_a_warning():
    with pytest.warns(UserWarning, match="shows no line"):
        found = nc.wall_curvature(FOAM.labels, image=np.ones(FOAM.labels.shape)).table
    pd.testing.assert_frame_equal(
        found.drop(columns="on_image"), nc.wall_curvature(FOAM.labels).table
    )
    with pytest.raises(ValueError, match="same shape"):
        nc.wall_curvature(FOAM.labels, image=np.ones((5, 5)))
