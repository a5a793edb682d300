"""Measuring with `image=`."""

import numpy as np
import pandas as pd
import pytest
import tifffile
from measuring.drawn_cells import MASKS, Cell
from scipy import ndimage
from skimage.io import imread

import napari_curvature as nc
from napari_curvature.engine.remarks import collected_remarks


def scores(kind, stain, photons, seeds=8):
    results = []
    for seed in range(seeds):
        cell = Cell.drawn(kind, 2, seed)
        mask, image = cell.mask(MASKS[seed % 4], stain), cell.picture(stain, photons, seed)
        results.append(cell.score(nc.curvature_points(mask, image=image)))
    return np.mean(results, axis=0)


def photographed(density, rng, photons=200):
    return rng.poisson(photons * (0.2 + ndimage.gaussian_filter(density.astype(float), 1.2)))


@pytest.mark.parametrize("stain", ["body", "membrane"])
@pytest.mark.parametrize(("kind", "limit"), [("round", 0.015), ("lobed", 0.06)])
def test_outlines_from_faulty_masks_are_right_and_their_bars_honest(kind, limit, stain):
    bright, dim = scores(kind, stain, 100), scores(kind, stain, 20)
    assert bright[0] < limit
    for _, covered, bar_over_error in (bright, dim):
        assert covered >= 0.85
        assert bar_over_error <= 2


@pytest.mark.parametrize(("stain", "fault"), [("body", "dilated"), ("membrane", "thresholded")])
def test_a_surface_on_coarse_planes(stain, fault):
    cell = Cell.drawn("lobed", 3, 0, 20)
    options = {"image": cell.picture(stain), "spacing": cell.spacing}
    points = nc.curvature_points(cell.mask(fault, stain), **options)
    error, covered, bar_over_error = cell.score(points)
    assert error < 0.6 * cell.score(nc.curvature_points(cell.mask(), spacing=cell.spacing))[0]
    assert covered >= 0.85
    assert bar_over_error <= 2
    assert cell.distance(points[["z", "y", "x"]]).std() < 0.15


@pytest.mark.parametrize("ndim", [2, 3])
def test_blur_does_not_shrink_a_small_body_and_a_tube_keeps_its_curvatures(ndim):
    place = np.indices((36,) * ndim) - 17.3
    radius = np.hypot(*place[-2:])
    image = ndimage.gaussian_filter(np.clip(8.5 - radius, 0, 1), 1.8)
    points = nc.curvature_points(radius < 9, image=image, stain="body")
    assert np.hypot(points.y - 17.3, points.x - 17.3).mean() == pytest.approx(8, abs=0.06)
    if ndim == 3:
        assert points.largest.median() == pytest.approx(1 / 8, rel=0.03)
        assert abs(points.smallest).median() < 0.004


@pytest.mark.parametrize("stain", ["body", "membrane", "dark"])
def test_the_stain_is_recognised_and_said(stain):
    cell = Cell.drawn("lobed", 2, 0)
    with collected_remarks() as heard:
        points = nc.curvature_points(cell.mask("eroded"), image=cell.picture(stain, 50))
    assert f"stain={stain!r}" in heard[0]
    assert abs(cell.distance(points[["y", "x"]])).mean() < 0.15


def test_hot_pixels_a_frame_of_zeros_and_the_scale_of_values_change_nothing():
    cell = Cell.drawn("lobed", 2, 1)
    mask, image = cell.mask("shifted"), cell.picture("body")
    plain = nc.measure_curvature(mask, image=image).iloc[0]
    hot, holed = image.copy(), image.astype(float)
    on_outline = tuple(np.argwhere(mask ^ ndimage.binary_erosion(mask))[::60].T)
    hot[on_outline], holed[on_outline] = 65535, np.nan
    for spoilt in (hot, holed, image * 1e-9, image.astype(">f8") + 1e9, np.asfortranarray(image)):
        before = spoilt.copy()
        row = nc.measure_curvature(mask, image=spoilt).iloc[0]
        assert row.bending_energy == pytest.approx(plain.bending_energy, rel=0.005)
        assert row.edge_fraction == 1
        np.testing.assert_array_equal(spoilt, before)
    # The zeros come to within reach of the edge, and are the stronger step.
    box = tuple(slice(s.start - 5, s.stop + 5) for s in ndimage.find_objects(1 * cell.mask())[0])
    mask, image = mask[box], image[box] + 2000
    cropped = nc.measure_curvature(mask, image=image).iloc[0]
    framed = nc.measure_curvature(np.pad(mask, 30), image=np.pad(image, 30)).iloc[0]
    assert framed.bending_energy == pytest.approx(cropped.bending_energy, rel=0.002)
    assert framed.enclosed_area == pytest.approx(cropped.enclosed_area, rel=0.001)


def test_contacts_and_places_without_an_edge_keep_the_mask(rng):
    y, x = np.mgrid[-40:40, -60:60] + 0.5
    both = np.hypot(y, abs(x) - 22) < 28
    points = nc.curvature_points(both * np.where(x < 0, 4, 9), image=photographed(both, rng))
    shared = points[(abs(points.x - 59.5) < 2) & (abs(points.y - 39.5) < 12)]
    assert not shared.on_edge.any()
    assert (shared.neighbour == 13 - shared.label).all()
    assert abs(shared.x - 59.5).max() < 0.5
    assert points.on_edge[abs(points.x - 59.5) > 8].all()

    disc = np.hypot(y, x) < 28
    points = nc.curvature_points(disc, image=photographed(disc | (x > 10), rng), stain="body")
    lost = points[points.x > 80]
    assert lost.on_edge.mean() < 0.1
    assert abs(np.hypot(lost.y - 39.5, lost.x - 59.5) - 28).max() < 0.5


@pytest.mark.parametrize("ndim", [2, 3])
def test_pure_noise_leaves_the_labels_as_they_are(rng, ndim):
    mask = np.linalg.norm(np.indices((40,) * ndim) - 19.3, axis=0) < 14
    with collected_remarks() as heard:
        table = nc.measure_curvature(mask, image=rng.normal(size=mask.shape), stain="body")
    assert "no edge" in heard[0]
    assert table.pop("edge_fraction")[0] == table.pop("saturated_fraction")[0] == 0
    pd.testing.assert_frame_equal(table, nc.measure_curvature(mask))


def test_an_outline_cut_by_the_border_is_right_up_to_its_bars():
    results = []
    for seed in range(8):
        cell = Cell.drawn("round", 2, seed)
        points = nc.curvature_points(cell.mask()[60:], image=cell.picture("body", seed=seed)[60:])
        results.append(cell.score(points.assign(y=points.y + 60)))
    error, covered, _ = np.mean(results, axis=0)
    assert error < 0.1
    assert covered >= 0.85


@pytest.mark.parametrize("blur", [0, 1.2])
def test_the_stairs_of_a_drawn_mask_are_not_taken_for_shape(blur):
    cell = Cell.drawn("round", 2, 0)
    image = ndimage.gaussian_filter(100.0 * cell.mask(), blur)
    assert cell.score(nc.curvature_points(cell.mask(), image=image))[0] < 0.06


def test_units_and_a_fixed_scale():
    cell = Cell.drawn("lobed", 2, 0)
    mask, image = cell.mask(), cell.picture("body")
    pixels = nc.curvature_points(mask, image=image, sigma=6)
    metres = nc.curvature_points(mask, image=image, sigma=6e-7, spacing=(1e-7, 1e-7))
    for column in ("curvature", "curvature_error"):
        np.testing.assert_allclose(metres[column] * 1e-7, pixels[column], atol=1e-6)
    assert set(pixels.scale) == {6}
    assert cell.score(pixels)[0] < 0.1
    wide, plain = (nc.measure_curvature(mask, image=one, sigma=25) for one in (image, None))
    assert wide.curvature_std[0] == pytest.approx(plain.curvature_std[0], rel=0.05)


@pytest.mark.filterwarnings("ignore:Label .* separate pieces", "ignore:The mask is a thin")
def test_ragged_labels_give_finite_numbers(rng):
    for shape in ((50, 50), (2, 50), (10, 16, 16)):
        labels = rng.integers(0, 3, shape)
        for stain in ("body", "membrane"):
            table = nc.measure_curvature(labels, image=labels + rng.random(shape), stain=stain)
            assert np.isfinite(table[["curvature_std", "curvature_error"]][~table.too_small]).all(
                axis=None
            )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"image": np.ones((30, 31))}, r"image has shape \(30, 31\) and labels has \(30, 30\)"),
        ({"image": np.ones((30, 30))}, "image is blank"),
        ({"image": np.full((30, 30), np.nan)}, "image is blank"),
        ({"stain": "rim"}, "stain must be one of"),
        ({"intensity": {"actin": np.ones((3, 30))}}, "intensity_actin has shape"),
        ({"band_width": 0}, "band_width must be"),
        ({"band_side": "left"}, "band_side must be one of"),
        ({"frame_interval": -1}, "frame_interval must be"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        nc.measure_curvature(np.pad(np.ones((14, 14), bool), 8), **options)


@pytest.mark.filterwarnings("ignore:Label .* separate pieces")
def test_small_cut_outlines_stay_in_the_image_and_have_bars_of_use(rng):
    y, x = np.indices((320, 30))
    distance = np.hypot(y % 40 - 20, x - 8 - y // 40 + 3)
    image = photographed(np.clip(9.5 - distance, 0, 1), rng)[:, 8:]
    labels = ((distance < 7.5) * (1 + y // 40))[:, 8:]
    points = nc.curvature_points(labels, image=image, stain="body")
    assert points.x.min() >= 0
    assert (abs(points.curvature - 1 / 9) < 2 * points.curvature_error).mean() > 0.85
    assert np.sqrt((points.curvature_error**2).mean()) < 1 / 9


def test_real_nuclei_give_one_answer_from_two_masks(data_folder):
    changes = []
    for path in sorted(data_folder.glob("nuclei/*_image.png"))[::8]:
        image, labels = imread(path), imread(str(path).replace("_image", "_labels"))
        shifted = np.pad(labels, ((1, 0), (0, 0)), "edge")[:-1]
        a, b = (nc.measure_curvature(m, image=image) for m in (labels, shifted))
        both = a.merge(b, on="label").query("edge_fraction_x == 1 and not touches_border_x")
        changes += list(abs(both.bending_energy_x / both.bending_energy_y - 1))
    assert len(changes) > 50
    assert np.median(changes) < 0.01


def test_speckled_nuclei_and_their_dotted_rims_agree_and_are_smooth(data_folder):
    rims, dna = tifffile.imread(data_folder / "cells/nuclear_rims.tif")
    blurred = ndimage.gaussian_filter(dna.astype(float), 3)
    mask = ndimage.binary_fill_holes(blurred > blurred.mean())
    a, b = (nc.measure_curvature(mask, image=image) for image in (rims, dna))
    for table in (a, b):
        assert len(table) == 2
        assert (table.edge_fraction > 0.95).all()
        assert (table.curvature_max < 3 * table.curvature_mean).all()
    np.testing.assert_allclose(a.bending_energy, b.bending_energy, rtol=0.1)
