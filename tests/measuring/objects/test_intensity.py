import numpy as np
import pytest
from measuring.drawn_cells import Cell
from scipy import ndimage

import napari_curvature as nc
from napari_curvature.engine.grid import resolve_grid
from napari_curvature.measuring.objects.correlation import binned_intensity, correlate
from napari_curvature.measuring.objects.function import measure_objects


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize(("side", "middle"), [("inside", 10.5), ("across", 12), ("outside", 13.5)])
def test_the_band_lies_where_it_is_asked_to(ndim, side, middle):
    place = np.indices((64,) * ndim) - 31.3
    radius, spacing = np.linalg.norm(place, axis=0) / 2, (0.5,) * ndim
    channels = {"radius": radius, "height": place[0] / 2}
    options = {"intensity": channels, "band_width": 3, "band_side": side, "spacing": spacing}
    points = nc.curvature_points(radius < 12, **options)
    assert points.intensity_radius.mean() == pytest.approx(middle, abs=0.06)
    height = (points["zyx"[-ndim]] - 31.3 / 2) * middle / 12
    assert (points.intensity_height - height).std() < 0.1


def test_a_band_that_leaves_the_image_has_no_value():
    radius = np.hypot(*np.mgrid[-22:40, -40:40])
    points = nc.curvature_points(radius < 20, intensity=np.full(radius.shape, 7), band_width=10)
    assert points.intensity[points.y < 3].isna().all()
    assert (points.intensity[points.y > 8] == 7).all()
    row = nc.measure_curvature(radius < 20, intensity=np.full(radius.shape, 7)).iloc[0]
    assert row.intensity_mean == pytest.approx(7)
    assert np.isnan(row.intensity_correlation)


@pytest.mark.parametrize("stain", ["body", "membrane"])
@pytest.mark.parametrize("side", ["across", "inside"])
def test_an_even_stain_is_as_bright_on_bumps_as_in_dents(stain, side):
    for seed in range(3):
        cell = Cell.drawn("blebbed", 2, seed)
        options = {"image": cell.picture(stain), "intensity": cell.picture(stain, 1000, 1) - 100.0}
        points = nc.curvature_points(cell.mask("dilated"), band_side=side, **options)
        fifths = np.array_split(points.sort_values("curvature").intensity.to_numpy(), 5)
        assert fifths[-1].mean() == pytest.approx(fifths[0].mean(), rel=0.05)


def test_a_protein_on_the_bumps_is_found():
    cell = Cell.drawn("blebbed", 2, 0)
    mask = cell.mask()
    truth = cell.curvature(np.argwhere(np.ones(mask.shape))).reshape(mask.shape)
    options = {"image": cell.picture("membrane"), "intensity": 100 + 400 * truth.clip(-0.2, 0.2)}
    row = nc.measure_curvature(mask, **options).iloc[0]
    assert 0.5 < row.intensity_correlation_low < row.intensity_correlation
    assert row.intensity_correlation < row.intensity_correlation_high < 1
    curve = binned_intensity(
        measure_objects(mask, resolve_grid(mask.shape), None, **options), bins=5
    )
    assert len(curve) == 5
    np.testing.assert_allclose(curve.intensity, 100 + 400 * curve.curvature, rtol=0.06)
    assert curve.low.iloc[-1] > curve.high.iloc[1]


@pytest.mark.parametrize("ndim", [2, 3])
def test_unrelated_smooth_patterns_are_seldom_called_correlated(rng, ndim):
    turn = np.linspace(0, 2 * np.pi, 600, endpoint=False)
    height = np.linspace(-1, 1, 600) * (ndim - 2)
    turn = turn if ndim == 2 else 2.39996 * np.arange(600)
    ring = np.sqrt(1 - height**2)
    points = 20 * np.array([height, ring * np.sin(turn), ring * np.cos(turn)])[-ndim:]
    spread = np.exp(-(np.linalg.norm(points[:, None] - points[..., None], axis=0) ** 2) / 32)
    results = np.array(
        [correlate(points.T, np.ones(600), *rng.normal(size=(2, 600)) @ spread) for _ in range(200)]
    )
    assert 0.005 < np.mean((results[:, 2] > 0) | (results[:, 3] < 0)) < 0.09
    # Taking the points as independent would call most of them correlated.
    assert np.mean(abs(results[:, 1]) > 2 / np.sqrt(600)) > 0.5


def test_the_binned_interval_holds_the_true_mean(rng):
    mask, held = Cell.drawn("lobed", 2, 0).mask(), []
    for _ in range(25):
        patchy = ndimage.gaussian_filter(rng.normal(size=mask.shape), 3)
        objects = measure_objects(mask, resolve_grid(mask.shape), None, intensity=patchy)
        curve = binned_intensity(objects, bins=3)
        held += list((curve.low < 0) & (curve.high > 0))
    assert np.mean(held) > 0.88
