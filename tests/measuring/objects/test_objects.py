import dask.array as da
import numpy as np
import pandas as pd
import pytest

import napari_curvature as nc
from napari_curvature.engine.grid import resolve_grid
from napari_curvature.io.tables import save_table
from napari_curvature.measuring.objects.function import measure_objects


def around(extent, spacing, shift=0.3):
    """Physical coordinates, off the lattice."""
    axes = [(np.arange(-(extent // h) - 2, extent // h + 3) + shift) * h for h in spacing]
    return np.meshgrid(*axes, indexing="ij")


def ball(radius, spacing, shift=0.3):
    return np.linalg.norm(around(radius, spacing, shift), axis=0) <= radius


def only_row(mask, **options):
    table = nc.measure_curvature(mask.astype("u1"), **options)
    assert len(table) == 1
    return table.iloc[0]


@pytest.mark.parametrize("radius", [10, 17, 50])
@pytest.mark.parametrize("shift", [0, 0.3])
@pytest.mark.parametrize("spacing", [(1, 1), (1, 1, 1), (3, 1, 1)])
def test_discs_and_balls(radius, shift, spacing):
    row = only_row(ball(radius, spacing, shift), spacing=spacing)
    assert row.curvature_mean == pytest.approx(1 / radius, rel=0.01 * len(spacing))
    assert row.curvature_std < 0.1 * row.curvature_mean
    assert (row.concave_fraction, row.touches_border, row.too_small) == (0, False, False)
    if len(spacing) == 2:
        assert row.perimeter == pytest.approx(2 * np.pi * radius, rel=0.02)
        assert row.bending_energy == pytest.approx(2 * np.pi / radius, rel=0.03)
    else:
        assert row.area == pytest.approx(4 * np.pi * radius**2, rel=0.05)
        assert row.integrated_gaussian == pytest.approx(4 * np.pi, rel=0.05)
        assert row.bending_energy == pytest.approx(4 * np.pi, rel=0.05)


@pytest.mark.parametrize(("a", "b"), [(20, 10), (40, 20), (45, 15), (50, 40)])
@pytest.mark.parametrize("angle", [0, 0.4, np.pi / 4, 2])
def test_an_ellipses_profile_at_any_angle(a, b, angle):
    y, x = around(a, (1, 1))
    turned = (x + 1j * y) * np.exp(1j * angle)
    mask = np.hypot(turned.real / a, turned.imag / b) <= 1
    piece = measure_objects(mask, resolve_grid(mask.shape), None)[0].pieces[0]
    on = ((piece.points + np.array([y.min(), x.min()])) @ [1j, 1]) * np.exp(1j * angle)
    phase = np.arctan2(on.imag / b, on.real / a)
    truth = a * b / np.hypot(a * np.sin(phase), b * np.cos(phase)) ** 3
    assert abs(piece.values["curvature"] - truth).max() < 0.1 * a / b**2


@pytest.mark.parametrize("tilt", [0, 0.7])
def test_a_torus(tilt):
    z, y, x = around(30, (1, 1, 1))
    turned = (y + 1j * z) * np.exp(1j * tilt)
    row = only_row(np.hypot(np.hypot(turned.real, x) - 21, turned.imag) <= 8)
    assert abs(row.integrated_gaussian) < 0.01
    assert row.curvature_mean == pytest.approx(1 / 16, rel=0.03)
    assert row.area == pytest.approx(4 * np.pi**2 * 21 * 8, rel=0.03)


def test_a_hole_is_concave_and_a_neighbour_changes_nothing():
    radius = np.hypot(*around(40, (1, 1)))
    labels = np.select([radius < 15, radius < 40], [4_000_000_000, 7]).astype("u4")
    ring, core = nc.measure_curvature(labels).itertuples()
    assert (ring.label, core.label) == (7, 4_000_000_000)
    assert (ring.curvature_min, ring.curvature_max) == pytest.approx((-1 / 15, 1 / 40), rel=0.06)
    assert ring.concave_fraction == pytest.approx(15 / 55, abs=0.01)
    assert core.curvature_mean == only_row(radius < 15, sigma=core.sigma).curvature_mean


@pytest.mark.parametrize("spacing", [(1, 1), (1, 1, 1)])
def test_the_cut_of_the_border_is_left_out(spacing):
    row = only_row(ball(25, spacing)[18:])
    assert row.touches_border
    assert row.curvature_mean == pytest.approx(1 / 25, rel=0.04)
    assert 0.6 / 25 < row.curvature_min < row.curvature_max < 1.3 / 25


@pytest.mark.parametrize("ndim", [2, 3])
def test_what_cannot_be_measured_gets_no_number(ndim):
    for mask in (ball(1.5, [1] * ndim), np.ones((9,) * ndim), np.pad(np.ones((1,) * ndim), 5)):
        row = only_row(mask)
        assert row.too_small
        assert np.isnan(row.curvature_mean)
    empty = nc.measure_curvature(np.zeros((9,) * ndim, int))
    assert (len(empty), list(empty.columns)) == (0, list(row.index))


@pytest.mark.filterwarnings("ignore:Label .* separate pieces", "ignore:The mask is a thin")
def test_ragged_objects_give_finite_numbers(rng):
    for shape in ((60, 60), (2, 60), (12, 20, 20), (2, 20, 20)):
        table = nc.measure_curvature(rng.integers(0, 4, shape))
        assert np.isfinite(table.curvature_std[~table.too_small]).all()


def test_frames_units_and_masks():
    radius = np.hypot(*around(30, (1, 1)))
    movie = np.stack([np.hstack([radius < r, radius < 12]) for r in (15, 20, 30)])
    table = nc.measure_curvature(
        da.from_array(movie, 20), axes="TYX", spacing=(0.1, 0.1), unit="um"
    )
    assert list(table.frame) == [0, 0, 1, 1, 2, 2]
    assert list(table.curvature_mean[::2]) == pytest.approx([1 / 1.5, 1 / 2, 1 / 3], rel=0.02)
    assert set(table.unit) == {"um"}
    assert list(table.columns[:5]) == [
        "label",
        *(f"curvature_{s}" for s in ("mean", "std", "min", "max")),
    ]
    assert set(nc.measure_curvature(movie, axes="TYX", sigma=4).sigma) == {4}


def test_an_image_is_no_labels(rng):
    for image in (rng.random((9, 9)), -np.ones((9, 9), int), np.full((9, 9), np.nan)):
        with pytest.raises(ValueError, match="whole numbers from 0 up"):
            nc.measure_curvature(image)


def test_text_stays_text_in_a_csv(tmp_path):
    table = nc.measure_curvature(ball(10, (1, 1)), unit='=1+1,"µ"\n')
    save_table(tmp_path / "a.csv", table, overwrite=False)
    saved = pd.read_csv(tmp_path / "a.csv")
    assert saved.unit[0] == '\'=1+1,"µ"\n'
    assert saved.curvature_mean[0] == pytest.approx(table.curvature_mean[0])


def test_a_mask_of_several_objects_never_gives_one_row_silently():
    disc = np.hypot(*np.mgrid[-15:16, -15:16]) < 10
    with pytest.warns(UserWarning, match="2 separate pieces.*split=True") as warned:
        nc.measure_curvature(255 * np.hstack([disc, disc]))
    assert warned[0].filename == __file__
