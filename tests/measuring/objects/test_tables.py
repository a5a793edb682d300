import numpy as np
import pandas as pd
import pytest
from measuring.drawn_cells import nuclei_field

import napari_curvature as nc
from napari_curvature.engine.grid import resolve_grid
from napari_curvature.engine.remarks import collected_remarks
from napari_curvature.measuring.objects.function import measure_objects
from napari_curvature.measuring.objects.tables import object_table, point_table


def balls(shape, centres, radius):
    place = np.moveaxis(np.indices(shape), 0, -1)
    return np.array([np.linalg.norm(place - centre, axis=-1) < radius for centre in centres])


def test_an_ellipse_and_a_ball():
    y, x = np.mgrid[:70, :110]
    row = nc.measure_curvature(np.hypot((y - 33.3) / 20, (x - 52.6) / 40) < 1, spacing=(2, 2)).iloc[
        0
    ]
    assert (row.centroid_y, row.centroid_x) == pytest.approx((66.6, 105.2), abs=0.15)
    assert row.enclosed_area == pytest.approx(np.pi * 40 * 80, rel=0.005)
    assert row.circularity == pytest.approx(0.8412, rel=0.01)
    assert (row.lobes, row.dents, row.pieces, row.contact_fraction) == (1, 0, 1, 0)
    row = nc.measure_curvature(balls((40,) * 3, [(18.2, 19.5, 20.7)], 15)[0]).iloc[0]
    assert list(row.filter(like="centroid")) == pytest.approx([18.2, 19.5, 20.7], abs=0.05)
    assert row.volume == pytest.approx(4 / 3 * np.pi * 15**3, rel=0.01)
    assert row.sphericity == pytest.approx(1, abs=0.01)
    assert (row.lobes, row.dents, row.curvature_abs_mean) == (1, 0, row.curvature_mean)


def test_a_cut_object_has_the_area_that_is_seen_and_no_circularity():
    mask = balls((40, 60), [(5, 30)], 20)[0]
    row = nc.measure_curvature(mask).iloc[0]
    assert (row.enclosed_area, row.centroid_y) == (mask.sum(), np.nonzero(mask)[0].mean())
    assert np.isnan(row.circularity)


def test_lobes_and_dents():
    y, x = np.mgrid[-50:50, -50:50] + 0.3
    for count in (3, 5):
        row = nc.measure_curvature(np.hypot(y, x) < 35 + 8 * np.cos(count * np.arctan2(y, x))).iloc[
            0
        ]
        assert (row.lobes, row.dents) == (count, count)
        assert row.curvature_abs_mean > 1.2 * row.curvature_mean
    peanut = balls((32, 32, 56), [(15.3, 15, 17), (15.3, 15, 38)], 13).any(axis=0)
    assert tuple(nc.measure_curvature(peanut).iloc[0][["lobes", "dents"]]) == (2, 1)


@pytest.mark.parametrize("ndim", [2, 3])
def test_the_halves_of_a_ball_touch_along_their_flat_sides(ndim):
    labels = 3 * balls((50,) * ndim, [(24.5,) * ndim], 22)[0]
    labels[25:] *= 2
    share = {2: 2 / (2 + np.pi), 3: 1 / 3}[ndim]
    assert list(nc.measure_curvature(labels).contact_fraction) == pytest.approx(
        [share] * 2, abs=0.04
    )
    touching = nc.curvature_points(labels).query("neighbour > 0")
    assert (touching.neighbour == 9 - touching.label).all()


def test_a_mask_of_0_and_255_is_warned_of_and_split():
    mask = 255 * balls((50, 100), [(25, 25), (25, 75)], 15).any(axis=0).astype("u1")
    with collected_remarks() as heard:
        assert list(nc.measure_curvature(mask).pieces) == [2]
    assert "split=True" in heard[0]
    with collected_remarks() as heard:
        table = nc.measure_curvature(mask, split=True)
    assert not any("pieces" in text for text in heard)
    assert table[["label", "source_label", "pieces"]].values.tolist() == [[1, 255, 1], [2, 255, 1]]
    assert list(table.centroid_x) == pytest.approx([25, 75], abs=0.05)


def test_time_and_the_order_of_columns():
    movie = np.stack([balls((40, 40), [(20, 20)], 12)[0]] * 3)
    table = nc.measure_curvature(movie, axes="TYX", frame_interval=2.5)
    assert list(table.time) == [0, 2.5, 5]
    released = "bending_energy perimeter frame unit sigma touches_border too_small"
    assert list(table.columns[6:13]) == released.split()
    assert nc.measure_curvature(movie, axes="TYX").time.isna().all()
    assert nc.measure_curvature(movie, per_plane=True, frame_interval=2).time.isna().all()
    points = nc.curvature_points(movie, axes="TYX", frame_interval=2.5)
    released = "label frame piece y x arc_length curvature weight unit"
    assert list(points.columns[:9]) == released.split()
    assert list(points.groupby("time").weight.sum()) == pytest.approx(list(table.perimeter))
    with collected_remarks() as heard:
        assert list(nc.curvature_points(movie * 0, axes="TYX").columns) == list(points.columns)
    assert "no objects" in heard[0]


def test_one_object_measured_again_is_as_it_was_among_all():
    labels, image = (np.stack([array, array.T]) for array in nuclei_field(256))
    grid, options = resolve_grid(labels.shape, "TYX"), {"image": image, "intensity": image}
    table = nc.measure_curvature(labels, axes="TYX", sigma=4, **options)
    again = measure_objects(labels, grid, 4, frames=[(1,)], only={7}, **options)
    expected = table.query("frame == 1 and label == 7").reset_index(drop=True)
    pd.testing.assert_frame_equal(object_table(again, grid, None), expected, rtol=1e-4)
    assert set(point_table(again, grid, None).label) == {7}
    assert again[0].stain == "body"
