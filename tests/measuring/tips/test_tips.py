import numpy as np
import pandas as pd
import pytest
from measuring.drawn_cells import bleb_errors, blebbed_ball
from measuring.reimaged import expert_counts
from scipy import ndimage

import napari_curvature as nc
from napari_curvature.cli.main import main
from napari_curvature.engine.remarks import collected_remarks


def flower(count=5):
    y, x = np.mgrid[-60:60, -60:60] + 0.3
    return np.hypot(y, x) < 40 + 8 * np.cos(count * np.arctan2(y, x))


@pytest.mark.parametrize("count", [4, 7])
def test_the_lobes_of_a_flower_have_their_place_height_and_neck(count):
    found = nc.find_tips(flower(count), spacing=(0.5, 0.5), unit="um")
    tips, half = found.table, np.pi / count
    assert len(tips) == nc.measure_curvature(flower(count)).tips[0] == count
    places = (tips.x + 1j * tips.y).to_numpy() * 2 - (59.7 + 59.7j)
    assert abs(places) == pytest.approx(48, abs=0.5)
    assert np.angle(places**count) == pytest.approx(0, abs=0.3)
    assert list(tips.height * 2) == pytest.approx([48 - 32 * np.cos(half)] * count, rel=0.06)
    assert list(tips.neck_width * 2) == pytest.approx([64 * np.sin(half)] * count, rel=0.1)
    assert not tips.junction.any()
    assert set(found.points.piece) == set(range(count))


def test_convex_shapes_have_tips_at_their_corners_and_no_dents():
    y, x = np.mgrid[-70:70, -70:70] + 0.3
    turned = (x + 1j * y) * np.exp(0.4j)
    square = np.maximum(abs(turned.real), abs(turned.imag)) < 40
    shapes = [np.hypot(y, x) < 45, np.hypot(turned.real / 2, turned.imag) < 30, square]
    table = nc.measure_curvature(np.array(shapes), axes="TYX")
    assert table[["tips", "dents"]].to_numpy().tolist() == [[0, 0], [2, 0], [4, 0]]


def test_a_tip_is_a_junction_where_three_cells_meet():
    y, x = np.mgrid[-60:60, -60:60] + 0.3
    thirds = (np.arctan2(y, x) % (2 * np.pi) * 3 / (2 * np.pi)).astype(int) + 1
    labels = thirds * (np.hypot(y, x) < 50)
    table, tips = nc.measure_curvature(labels), nc.find_tips(labels).table
    assert table[["tips", "junction_tips"]].to_numpy().tolist() == [[3, 1]] * 3
    assert list(tips.junction) == list(np.hypot(tips.y - 60, tips.x - 60) < 5)


@pytest.mark.parametrize(("spacing", "smooth"), [((1, 1, 1), False), ((2, 1, 1), True)])
def test_ten_blebs_on_a_ball_are_found_with_their_heights(rng, spacing, smooth):
    mask, tops, heights = blebbed_ball(7, 24, spacing, smooth)
    image = rng.poisson(10 + 100 * ndimage.gaussian_filter(1.0 * mask, 1.2 / np.array(spacing)))
    tips = nc.find_tips(mask, image=image if smooth else None, spacing=spacing).table
    errors = bleb_errors(tips, tops, heights)
    assert len(tips) == len(errors) == 10
    assert abs(errors).max() < 0.2


def test_no_tips_and_cut_ones():
    assert not len(nc.find_tips(np.hypot(*np.mgrid[-30:30, -30:30]) < 20).table)
    tips = nc.find_tips(flower()[:, 45:]).table
    assert list(tips.touches_border) == list(tips.x < 40)
    assert len(tips) == 3


def test_the_command_saves_tips_and_marks_them(tmp_path):
    nc.save_stack(tmp_path / "in.tif", flower().astype("u1"))
    assert main(["tips", str(tmp_path / "in.tif"), str(tmp_path / "out.csv"), "--quiet"]) == 0
    found = nc.find_tips(flower())
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv").height, found.table.height, 1e-5)
    marks = found.plot().axes[0].collections[-1].get_offsets()
    np.testing.assert_allclose(marks, found.table[["x", "y"]])


def test_leaf_cells_have_as_many_tips_as_experts_count(data_folder):
    misses = [nc.measure_curvature(m).tips.max() - n for m, n in expert_counts(data_folder)]
    assert len(misses) == 15
    assert np.sqrt(np.mean(np.square(misses))) < 1


@pytest.mark.parametrize("shape", [(120, 120), (30, 40, 40)])
def test_any_labels_have_a_row_for_each_tip_that_is_counted(rng, shape):
    field = ndimage.gaussian_filter(rng.normal(size=shape), 3)
    labels = ndimage.label(field > 0.5 * field.std())[0]
    with collected_remarks():
        table, tips = nc.measure_curvature(labels), nc.find_tips(labels).table
    assert list(np.bincount(tips.label, minlength=len(table) + 1)[1:]) == list(table.tips.fillna(0))
    assert len(tips) > 10
    assert (tips[["height", "neck_width"]] >= 0).all(axis=None)
