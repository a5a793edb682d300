"""Axes from the names of a folder's files."""

import itertools
import re

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_curvature as nc
from napari_curvature.io.folders.file_names import Gap, arrange
from napari_curvature.io.opening import read_stack


def write(folder, pattern, **counts):
    """Each file holds its own numbers as the digits of its value."""
    for numbers in itertools.product(*counts.values()):
        name = pattern.format(**dict(zip(counts, numbers, strict=True)))
        tifffile.imwrite(folder / name, np.full((5, 6), np.polyval(numbers, 100), "u4"))


@pytest.mark.parametrize(
    ("pattern", "axes"),
    [
        ("img_t{a}_ch{b}.tif", "TCYX"),
        ("x--W0002--P001--T{a:05}--Z{b:03}--C.tif", "TZYX"),
        ("2024 exp3_w{b}_t{a}.TIF", "TCYX"),
        ("cell_z{b:02}_ch{a:02}.tif", "CZYX"),
        ("TSeries-001_Cycle{a:05}_Ch{b}_000001.tif", "TCYX"),
        ("t{a:02}z{b}_at_{a}{b}17.tiff", "TZYX"),
    ],
)
def test_axes_come_from_the_names(tmp_path, pattern, axes):
    write(tmp_path, pattern, a=(9, 10, 11), b=(1, 2))
    stack = read_stack(tmp_path)
    assert stack.axes == axes
    assert np.asarray(stack)[..., 0, 0].tolist() == [[901, 902], [1001, 1002], [1101, 1102]]
    assert not any("axes" in note for note in stack.notes)


def test_positions_are_series_and_metamorph_names_its_channels(tmp_path):
    write(tmp_path, "e_w1DAPI_s{s}_t{t}.tif", s=(1, 2), t=(1, 2, 3))
    write(tmp_path, "e_w2GFP 488_s{s}_t{t}.tif", s=(1, 2), t=(1, 2, 3))
    stack = nc.open_stack(tmp_path, series=1)
    assert (stack.axes, stack.series_count, stack.channel_names) == ("TCYX", 2, ("DAPI", "GFP 488"))
    assert np.asarray(stack)[:, 0, 0, 0].tolist() == [201, 202, 203]
    (tmp_path / "e_w2GFP 488_s1_t2.tif").unlink()
    with pytest.raises(ValueError, match=r"e_w2GFP 488_s1_t2\.tif is missing"):
        nc.open_stack(tmp_path)


@pytest.mark.parametrize("pattern", ["img_t{n:03}.tif", "a{n}.tif"])
def test_a_gap_names_the_missing_file_unless_axes_ask_for_a_pile(tmp_path, pattern):
    write(tmp_path, pattern, n=(8, 9, 11, 12))
    with pytest.raises(ValueError, match=re.escape(pattern.format(n=10))):
        nc.open_stack(tmp_path)
    with pytest.warns(UserWarning, match="is missing"):
        assert nc.open_stack(tmp_path, axes="TYX").shape == (4, 5, 6)


def test_axes_of_one_more_letter_give_a_plain_pile(tmp_path):
    write(tmp_path, "img_t{t}_ch{c}.tif", t=(0, 1, 2), c=(0, 1))
    assert nc.open_stack(tmp_path, axes="TYX").shape == (6, 5, 6)


def test_a_screening_movie_counts_time(data_folder):
    stack = nc.open_stack(data_folder / "instruments/movie_folder")
    assert (stack.axes, stack.shape) == ("TYX", (4, 190, 211))


WORDS = st.sampled_from(["_t", "_z", "_w", "--W", "_s", "Ch", "é", ".", "", "_w1a", "٣"])


@settings(max_examples=300)
@given(st.lists(WORDS, min_size=1, max_size=3), st.data())
def test_any_names_give_each_file_one_place_or_name_a_gap(words, data):
    numbers = st.tuples(*[st.sampled_from([0, 1, 2, 3, 10**12])] * len(words))
    rows = data.draw(st.sets(numbers, min_size=1, max_size=8))
    names = sorted({"".join(map("{}{}".format, words, row)) + ".tif" for row in rows})
    try:
        plan = arrange(names)
    except Gap as gap:
        assert str(gap).partition(" is missing")[0].endswith(".tif")  # noqa: PT017
    else:
        assert plan is None or sorted(plan.order) == list(range(len(names)))
