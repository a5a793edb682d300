import json
import pickle
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import tifffile
import zarr
from methods.drawn_examples import f1, painted, rods
from scipy import ndimage

import napari_curvature as nc
from napari_curvature.cli.main import main
from napari_curvature.engine.plans import MEMORY_SETTING
from napari_curvature.engine.remarks import collected_remarks
from napari_curvature.recipes.script import script_for

IMAGE, TRUTH = rods(np.random.default_rng(1))
# Two of them lie in the middle of a raft.
EXAMPLES, STROKES = painted(np.random.default_rng(1), TRUTH)
OTHER, OTHER_TRUTH = rods(np.random.default_rng(0))


@pytest.fixture(scope="module")
def model():
    return nc.learn_cells(IMAGE, EXAMPLES, background=STROKES, spacing=(0.1, 0.1), unit="um")


def found(image, model, spacing=(0.1, 0.1), **options):
    return nc.segment_cells(image, model=model, spacing=spacing, **options)


def test_five_cells_teach_the_rest_and_those_of_another_picture(model):
    assert f1(found(IMAGE, model), TRUTH) > 0.95
    assert f1(found(OTHER, model), OTHER_TRUTH) > 0.95


def test_learning_is_seeded_and_needs_no_strokes():
    first, again = (nc.learn_cells(IMAGE, EXAMPLES) for _ in range(2))
    assert first == again != nc.learn_cells(IMAGE, EXAMPLES, seed=1)
    assert f1(nc.segment_cells(OTHER, model=first), OTHER_TRUTH) > 0.9


def test_a_movie_may_bleach_and_end_empty(model, rng):
    frames = [OTHER * 30.0 + 1e4, OTHER * 1e-30, rng.normal(100, 1, OTHER.shape), 0 * OTHER]
    labels = found(da.from_array(np.stack(frames), (1, 50, 50)), model, axes="TYX")
    assert isinstance(labels, da.Array)
    labels = labels.compute()
    assert min(f1(frame, OTHER_TRUTH) for frame in labels[:2]) > 0.95
    assert not labels[2:].any()


def test_hot_pixels_gaps_and_a_frame_of_zeros_change_nothing(model):
    flawed = OTHER.astype("f4")
    flawed[[5, 70], [9, 80]], flawed[40, 40] = 65535, np.nan
    assert f1(found(np.pad(flawed, 25), model), np.pad(OTHER_TRUTH, 25)) > 0.95


def test_other_voxel_sizes_and_units_are_allowed_for(model):
    image, truth = (ndimage.zoom(a[:80], 4, order=n) for a, n in ((OTHER, 1), (OTHER_TRUTH, 0)))
    in_nm = nc.segment_cells(nc.Stack(image, "YX", (25, 25), "nm"), model=model)
    assert f1(in_nm.data, truth) > 0.85
    np.testing.assert_array_equal(found(image, model, None, diameter=40 * model.diameter), in_nm)
    with collected_remarks() as remarks:
        assert f1(found(OTHER, model, None), OTHER_TRUTH) > 0.95
    assert "Only one of the model and the image has a voxel size" in remarks[0]


def test_all_channels_count_and_give_one_result(rng):
    y, x = np.mgrid[:96, :144]
    discs = (np.hypot(y % 24 - 12, x % 24 - 12) < 7) * (1 + y // 24 * 6 + x // 24)
    marked = ndimage.gaussian_filter(1.0 * (discs % 2), 3)
    stack = nc.Stack(rng.normal([marked, discs > 0], 0.1), "CYX", channel_names=("mark", "all"))
    wanted = discs * (discs % 2)
    model = nc.learn_cells(stack.select(Y=slice(48)), wanted[:48], complete=True)
    cells = nc.measure_cells(stack, model=model)
    assert cells.labels.axes == "YX"
    assert f1(cells.labels.data, wanted) == 1
    assert cells.table.curvature_mean.median() == pytest.approx(1 / 7, rel=0.1)


def test_two_labelled_planes_teach_a_volume(rng):
    z, y, x = np.indices((24, 48, 72))
    balls = (2 * (z % 12) - 12) ** 2 + (y % 24 - 12) ** 2 + (x % 24 - 12) ** 2 < 81
    truth, planes = ndimage.label(balls)[0], np.isin(z, (3, 6))
    volume = rng.normal(ndimage.gaussian_filter(1.0 * balls, 1), 0.3)
    model = nc.learn_cells(volume, truth * planes, complete=True, spacing=(2, 1, 1))
    assert f1(found(volume, model, (2, 1, 1)), truth) == 1


def test_blocks_give_the_labels_of_the_whole_frame(model):
    image = np.tile(OTHER[:80], (1, 10))
    with dask.config.set({MEMORY_SETTING: "4MiB"}):
        lazy = found(zarr.array(image, chunks=(64, 64)), model)
        assert lazy.npartitions > 1
        in_blocks = pickle.loads(pickle.dumps(lazy)).compute()
    np.testing.assert_array_equal(in_blocks, found(image, model))


def test_seeds_choose_and_number_the_cells(model):
    seeds = (ndimage.minimum_filter(OTHER_TRUTH, 5) == 3) * (OTHER_TRUTH == 3) * 77
    assert f1(found(OTHER, model, seeds=seeds), 1 * (OTHER_TRUTH == 3)) == 1


def test_the_file_and_a_copied_script_give_the_model_back(model, tmp_path):
    model.save(tmp_path / "rods.json")
    assert nc.CellModel.load(tmp_path / "rods.json") == model
    np.testing.assert_array_equal(found(OTHER, tmp_path / "rods.json"), found(OTHER, model))
    with pytest.raises(FileExistsError):
        model.save(tmp_path / "rods.json")
    nc.save_stack(tmp_path / "rods.tif", nc.Stack(OTHER, "YX", (0.1, 0.1), "um"))
    step = {"operation": "segment_cells", "parameters": {"model": model}}
    exec(script_for({"source": {"path": str(tmp_path / "rods.tif")}, "steps": [step]}), made := {})
    np.testing.assert_array_equal(made["result"], found(OTHER, model))


def test_a_file_of_the_first_version_still_finds_its_cells():
    model = Path(__file__).with_name("rods_model_1.json")
    assert f1(nc.segment_cells(OTHER, model=model), OTHER_TRUTH) == 1


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:5000], "damaged"),
        (lambda text: text.replace("7", "8"), "checksum"),
        (lambda text: json.dumps(json.loads(text) | {"format_version": 2}), "update"),
        (lambda text: "[]", "not written by CellModel.save"),
    ],
)
def test_a_damaged_file_is_refused(model, tmp_path, damage, message):
    model.save(path := tmp_path / "rods.json")
    path.write_text(damage(path.read_text()))
    with pytest.raises(ValueError, match=f"Cannot read a cell model.*{message}"):
        nc.CellModel.load(path)


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (np.stack([OTHER] * 2), {"axes": "CYX"}, "1 channel.* has 2"),
        (np.stack([OTHER] * 5), {"spacing": None}, "learned in 2D.*per_plane"),
        (OTHER, {"spacing": (100, 100)}, "times as large"),
        (OTHER, {"stain": "dark"}, "takes the place of a stain"),
    ],
)
def test_the_wrong_image_is_refused(model, image, options, message):
    with pytest.raises(ValueError, match=message):
        found(image, model, **options)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (0 * TRUTH, "no examples"),
        (TRUTH[1:], "does not fit the image"),
        (TRUTH / 7, "whole numbers"),
        (np.eye(*TRUTH.shape, dtype=int), "too thin"),
        (1 + 0 * TRUTH, "no cell's edge"),
    ],
)
def test_useless_examples_are_refused(labels, message):
    with pytest.raises(ValueError, match=message):
        nc.learn_cells(IMAGE, labels)


def test_a_blank_image_teaches_nothing():
    with pytest.raises(ValueError, match="image is blank"):
        nc.learn_cells(0 * IMAGE, EXAMPLES)


def test_the_command_learns_finds_and_measures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, array in {"a": IMAGE, "b": OTHER, "cells": EXAMPLES, "no": STROKES}.items():
        tifffile.imwrite(f"{name}.tif", array.astype(np.uint16))
    for line in (
        "learn-cells a.tif rods.json --labels cells.tif --background no.tif",
        "cells b.tif found.tif --model rods.json",
        "measure b.tif out --find-cells --model rods.json",
    ):
        assert main([*line.split(), "--quiet"]) == 0
    assert f1(tifffile.imread("found.tif").astype(int), OTHER_TRUTH) > 0.95
    assert len(pd.read_csv("out/all-files.csv")) == tifffile.imread("found.tif").max()


def test_real_bacteria_are_learned_from_five(data_folder):
    image, truth = (
        tifffile.imread(data_folder / f"bacteria/rods_dense{n}.tif") for n in ("", "_labels")
    )
    examples, strokes = painted(np.random.default_rng(0), truth)
    model = nc.learn_cells(image, examples, background=strokes)
    assert f1(nc.segment_cells(image, model=model), truth) > 0.85
