"""The table describes the filaments, and not how they were imaged."""

import re

import numpy as np
import pytest
import tifffile
from measuring.drawn_shapes import arc, photographed
from measuring.filaments.reimaged_lines import WAYS, shifts, waves, worms

import napari_curvature as nc
from napari_curvature.engine.remarks import collected_remarks


@pytest.fixture(scope="module")
def floppy():
    return photographed(*worms(3, 1, 150, 90), photons=400)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(("sigma", "limit"), [(None, 0.1), (6, 0.07)])
def test_drawn_lines_keep_their_numbers(floppy, way, sigma, limit):
    shifted, compared = shifts(floppy, way, sigma=sigma)
    assert compared == 1
    assert shifted.abs().max() < limit


@pytest.mark.parametrize("way", WAYS)
def test_kappas_sine_keeps_its_numbers(data_folder, way):
    with collected_remarks():
        shifted, _ = shifts(tifffile.imread(data_folder / "filaments/sine_0.16um.tif"), way, 3)
    assert shifted.abs().max() < 0.1


def test_one_scale_serves_the_call_follows_its_unit_and_can_be_passed_back(floppy):
    movie = np.stack([floppy, np.random.default_rng(0).poisson((floppy - 90) / 100)])
    with collected_remarks() as remarks:
        table = nc.trace_filaments(movie, axes="TYX", spacing=(0.1, 0.1), unit="um").table
    (sigma,) = set(table.sigma)
    assert f"scale of {sigma:g} um" in remarks[-1]
    assert nc.trace_filaments(floppy).table.sigma[0] == pytest.approx(10 * sigma, rel=0.1)
    again = nc.trace_filaments(movie, axes="TYX", spacing=(0.1, 0.1), sigma=sigma).table
    np.testing.assert_allclose(sorted(again.curvature_max), sorted(table.curvature_max))


def test_a_wave_six_scales_long_is_halved():
    x = np.arange(10, 790, 0.1)
    image = photographed([np.c_[20 + 2 * np.sin(x / 10), x]], (40, 800), photons=400)
    fine, half = (nc.trace_filaments(image, sigma=s).table.curvature_mean[0] for s in (4, 10))
    assert fine == pytest.approx(2 / np.pi * 0.02, rel=0.07)
    assert half == pytest.approx(fine / 2, rel=0.15)


@pytest.mark.parametrize(("photons", "sigma"), [(4000, 0.5), (10, 2)], ids=["blur", "noise"])
def test_too_fine_a_scale_is_told_with_one_that_serves(photons, sigma):
    line = arc(80, (40, 70), 0.1, 120)
    movie = np.stack([photographed([line], (90, 140), photons=photons, seed=n) for n in range(8)])
    with pytest.warns(UserWarning, match="depend on the imaging") as told:
        nc.trace_filaments(movie, axes="TYX", sigma=sigma)
    enough = float(re.search(r"sigma=([\d.]+)", str(told[0].message))[1])
    energy = nc.trace_filaments(movie, axes="TYX", sigma=enough).table.bending_energy.mean()
    assert energy == pytest.approx(120 / 80**2, rel=0.1)


def test_a_straight_line_has_no_curvature_and_no_word_of_its_noise():
    x = np.arange(10, 110, 0.1)
    with collected_remarks() as remarks:
        found = nc.trace_filaments(photographed([np.c_[20 + 0.3 * x, x]], (80, 120), photons=15))
    assert found.table.curvature_max[0] < 0.001
    assert "chosen from" in remarks[-1]


def test_a_wide_scale_leaves_the_points_on_the_filament():
    lines, shape = waves()
    found = nc.trace_filaments(photographed(lines[:1], (80, shape[1])), sigma=200)
    assert abs(found.points.y - np.interp(found.points.x, *lines[0].T[::-1])).max() < 3
    assert found.table.curvature_max[0] < 0.01
