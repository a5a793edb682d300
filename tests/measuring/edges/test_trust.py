"""What holds for every image, however poor."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from measuring.drawn_cells import Cell, troubled
from scipy import ndimage
from skimage.io import imread

import napari_curvature as nc
from napari_curvature.engine.remarks import collected_remarks
from napari_curvature.recipes.measurement import measure

TROUBLES = st.sampled_from(["none", "chromatin", "speck", "neighbour"])
PHOTONS = st.sampled_from([2, 4, 10, 30, 100, 1000])
RADIUS = {2: 16, 3: 12}


def ball(ndim, trouble, photons, seed, image=True):
    labels, light, spacing = troubled(ndim, trouble, photons, seed, RADIUS[ndim])
    options = {"image": light, "stain": "body"} if image else {}
    return measure(nc.Stack(labels, None, spacing), None, [1], **options)


def curvature_of_points(piece):
    """By circles through three points, or by `mesh_curvature`'s patches."""
    if piece.points.shape[1] == 3:
        return nc.mesh_curvature(piece.points, piece.faces, sigma=2).curvature.to_numpy()
    z = piece.points @ [1, 1j]
    before, after = z - np.roll(z, 1), np.roll(z, -1) - z
    return 2 * np.sin(np.angle(after / before)) / abs(before + after)


def check_ball(ndim, trouble, photons, seed):
    done = ball(ndim, trouble, photons, seed)
    row, piece, radius = done.table.iloc[0], done.objects[0].pieces[0], RADIUS[ndim]
    assert np.std(curvature_of_points(piece) - piece.values["curvature"]) < 0.05 / radius
    assert (row.lobes, row.dents) == (1, 0)
    size = row.perimeter / (2 * np.pi * radius) if ndim == 2 else row.area / (4 * np.pi * radius**2)
    assert size == pytest.approx(1, abs=0.07)
    plain = ball(ndim, trouble, photons, seed, image=False).table.iloc[0]
    assert row.curvature_max < max(plain.curvature_max, 2.5 / radius)
    assert row.curvature_std < plain.curvature_std + 0.3 / radius


@settings(max_examples=60)
@given(TROUBLES, PHOTONS, st.integers(0, 999))
def test_a_disc_stays_a_disc_and_its_curvature_is_that_of_its_outline(trouble, photons, seed):
    check_ball(2, trouble, photons, seed)


@settings(max_examples=10)
@given(TROUBLES, PHOTONS, st.integers(0, 999))
def test_a_ball_stays_a_ball_and_its_curvature_is_that_of_its_surface(trouble, photons, seed):
    check_ball(3, trouble, photons, seed)


@pytest.mark.parametrize("ndim", [2, 3])
def test_as_light_fades_the_bars_grow_and_less_of_the_edge_shows(ndim):
    cell = Cell.drawn("round", ndim, 0, 20)
    options = {"stain": "body", "spacing": cell.spacing}
    images = [cell.picture("body", photons) for photons in (1000, 10, 3, 1)]
    rows = [nc.measure_curvature(cell.mask(), image=one, **options).iloc[0] for one in images]
    assert (np.diff([row.curvature_error for row in rows]) > 0).all()
    assert (np.diff([row.edge_fraction for row in rows]) < 0.01).all()
    assert rows[-1].edge_fraction < 0.7


@pytest.mark.parametrize(("ndim", "radius", "seeds"), [(2, 40, 6), (3, 20, 1)])
def test_a_poor_image_keeps_the_lobes_of_a_good_mask(ndim, radius, seeds):
    errors = []
    for seed in range(seeds):
        cell = Cell.drawn("lobed", ndim, seed, radius)
        for image in (None, cell.picture("body", 2, seed)):
            points = nc.curvature_points(cell.mask(), image=image, spacing=cell.spacing)
            errors.append(cell.score(points)[0])
    assert np.mean(errors[1::2]) < 1.3 * np.mean(errors[::2])


@given(st.integers(0, 999), PHOTONS, st.floats(1, 2.5))
def test_no_bend_is_tighter_than_the_blur_even_on_a_star_with_a_ragged_mask(seed, photons, blur):
    rng, (y, x) = np.random.default_rng(seed), np.mgrid[-40:40, -40:40]
    depth = 14 + 16 * abs(np.arctan2(y, x) * 5 / np.pi % 2 - 1) - np.hypot(y, x)
    parts = ndimage.label(depth + 5 * ndimage.gaussian_filter(rng.normal(size=y.shape), 1) > 0)[0]
    light = ndimage.gaussian_filter(1.0 * (depth > 0), blur)
    mask, image = (
        ndimage.binary_fill_holes(parts == parts[40, 40]),
        rng.poisson(photons * (light + 0.1)),
    )
    piece = measure(nc.Stack(mask), image=image, stain="body").objects[0].pieces[0]
    assert abs(piece.values["curvature"]).max() < 1 / blur


def test_a_faint_rim_is_the_edge_and_not_the_bright_fibre_behind_it(rng):
    y, x = np.mgrid[-70:70, -70:70]
    cell = np.hypot(y, x) < 50
    image = rng.poisson(
        20 + ndimage.gaussian_filter(cell * (40 + 240 * np.exp(-((x - 42) ** 2) / 2)), 1.2)
    )
    points = nc.curvature_points(cell, image=image)
    assert abs(np.hypot(points.y - 70, points.x - 70) - 50).max() < 1


@pytest.mark.parametrize("stain", ["auto", "whole"])
def test_relief_and_halos_do_not_draw_the_outline_away(rng, stain):
    radius = np.hypot(*np.mgrid[-60:60, -60:60])
    body = ndimage.gaussian_filter(1.0 * (radius < 35), 1.5)
    relief, phase = np.gradient(body)[1] * 4, 1.6 * ndimage.gaussian_filter(body, 5) - 1.8 * body
    for image, said in ((relief, "as they are"), (phase, "stain='dark'")):
        with collected_remarks() as heard:
            points = nc.curvature_points(radius < 35, image=rng.normal(image, 0.03), stain=stain)
        assert said in heard[0]
        assert abs(np.hypot(points.y - 60, points.x - 60) - 35).max() < 0.7


def test_objects_that_hardly_show_are_counted(rng):
    labels, image, _ = troubled(2, "none", 100, 0)
    both = np.hstack([labels, 2 * labels]), np.hstack([image, rng.normal(10, 3, image.shape)])
    with collected_remarks() as heard:
        nc.measure_curvature(both[0], image=both[1], stain="body")
    assert heard[0].startswith("1 of 2 objects show an edge along less than half")


def test_a_mask_of_thin_sheets_has_no_bend_tighter_than_a_voxel(rng):
    field = ndimage.gaussian_filter(rng.normal(size=(40, 40, 40)), 4)
    parts = ndimage.label(np.pad(abs(field) < 0.3 * field.std(), 2))[0]
    with collected_remarks():
        points = nc.curvature_points(parts == np.bincount(parts[parts > 0]).argmax(), sigma=3)
    assert max(points.largest.max(), -points.smallest.min()) <= 1


def test_real_nuclei_with_ragged_labels_and_grainy_chromatin(data_folder):
    for name in ("5d21acedb3", "1400420310"):
        image, labels = (
            imread(data_folder / f"nuclei/{name}_{k}.png") for k in ("image", "labels")
        )
        with collected_remarks():
            table = nc.measure_curvature(labels, image=image, sigma=6).query("perimeter > 50")
        assert max(table.curvature_max.max(), -table.curvature_min.min()) < 1
        assert (table.bending_energy * table.perimeter).max() < 10 * 4 * np.pi**2


def test_real_round_nuclei_in_a_noisy_volume_do_not_crumple(data_folder):
    image = nc.open_stack(data_folder / "volumes/ovule_nuclei.tif").compute()
    labels = np.asarray(nc.open_stack(data_folder / "volumes/ovule_nuclei_labels.tif"))
    inner = np.setdiff1d(labels, labels[[0, -1]])
    inner = np.setdiff1d(inner, np.append(labels[:, [0, -1]], labels[..., [0, -1]]))
    table = measure(nc.Stack(labels, "ZYX", image.spacing), None, inner[:4], image=image).table
    assert len(table) == 4
    assert (table.sphericity > 0.92).all()
    assert (table.bending_energy < 1.3 * 4 * np.pi).all()
    assert not table.dents.any()
