import tracemalloc

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import tifffile
from measuring.drawn_movies import Colony
from scipy import ndimage

import napari_curvature as nc
from napari_curvature.engine.plans import MEMORY_SETTING
from napari_curvature.engine.progress import Cancelled, Monitor, monitored
from napari_curvature.engine.remarks import collected_remarks


def discs(frames, shape=(80, 120)):
    """Each frame is a list of (y, x, radius), labelled in that order."""
    y, x = np.indices(shape)
    movie = np.zeros((len(frames), *shape), np.uint8)
    for frame, spots in zip(movie, frames, strict=True):
        for label, (row, column, radius) in enumerate(spots, 1):
            frame[np.hypot(y - row, x - column) < radius] = label
    return movie


@pytest.fixture
def story():
    """One cell divides, one is missed once, one leaves and one enters."""
    return discs(
        [
            [(20, 30, 9), (55, 40, 6), (30, 110, 5)],
            [(30, 116, 5), (56, 43, 6), (21, 31, 9)],
            [(21, 24, 6.4), (21, 39, 6.4)],
            [(78, 90, 7), (57, 48, 6), (22, 40, 6.5), (21, 22, 6.5)],
            [(57, 50, 6), (74, 90, 7), (21, 21, 6.6), (22, 42, 6.6)],
        ]
    )


@pytest.mark.parametrize(
    "movie",
    [
        {"frames": 12},
        {"frames": 12, "drift": 30},
        {"shape": (30, 200, 200), "spacing": (3, 1, 1), "frames": 8},
    ],
    ids=["wandering", "drifting", "3D"],
)
def test_links_of_a_hundred_dividing_cells(movie):
    colony = Colony.drawn(**movie)
    assert min(colony.score(nc.track_cells(colony.labels, spacing=movie.get("spacing")))) >= 0.99


def test_a_division_a_gap_an_exit_and_an_entry(story):
    tracks = nc.track_cells(story, mend=False, spacing=(0.5, 0.25))
    table = tracks.table
    assert list(table) == ["label", "frame", "y", "x", "parent"]
    assert table.groupby("label").frame.agg(list).tolist() == [
        [0, 1], [0, 1, 3, 4], [0, 1], [2, 3, 4], [2, 3, 4], [3, 4],
    ]  # fmt: skip
    assert table.groupby("label").parent.agg(set).tolist() == [{0}, {0}, {0}, {1}, {1}, {0}]
    for row in table.itertuples():
        centre = ndimage.center_of_mass(tracks.labels[row.frame] == row.label)
        assert (row.y / 0.5, row.x / 0.25) == pytest.approx(centre)


def test_steps_larger_than_the_objects_and_paths_that_cross():
    frames = [[(15 + 10 * t, 10 + 18 * t, 4), (65 - 10 * t, 14 + 18 * t, 4)] for t in range(6)]
    table = nc.track_cells(discs([spots[:: (-1) ** t] for t, spots in enumerate(frames)])).table
    assert table.groupby("label").y.agg(list).tolist() == [
        [15, 25, 35, 45, 55, 65], [65, 55, 45, 35, 25, 15],
    ]  # fmt: skip


def test_every_kind_of_array_gives_the_same_tracks(story):
    expected, before = nc.track_cells(story), story.copy()
    with dask.config.set({MEMORY_SETTING: "100kB"}):
        lazy = nc.track_cells(da.from_array(story, (2, 33, 50)))
    assert isinstance(lazy.labels, da.Array)
    np.testing.assert_array_equal(lazy.labels, expected.labels)
    pd.testing.assert_frame_equal(lazy.table, expected.table)
    for odd in (story.astype(">u2"), story.astype("f4"), story.astype("i8") * 2**40):
        np.testing.assert_array_equal(
            nc.track_cells(odd, spacing=(1e-7, 1e-7)).labels, expected.labels
        )
    turned = nc.track_cells(story.transpose(2, 0, 1), axes="XTY").labels
    np.testing.assert_array_equal(turned.transpose(1, 2, 0), expected.labels)
    np.testing.assert_array_equal(story, before)


def test_a_stack_of_two_channels(story):
    stack = nc.Stack(np.stack([story, story[::-1]], axis=1), "TCYX", (2, 2), "um")
    tracks = nc.track_cells(stack)
    assert (tracks.labels.is_labels, tracks.labels.unit) == (True, "um")
    assert tracks.labels.steps[-1]["operation"] == "track_cells"
    np.testing.assert_array_equal(tracks.labels.data[:, 1], nc.track_cells(story[::-1]).labels)
    assert tracks.table.query("channel == 0").y[0] == 40


@pytest.mark.parametrize("lazy", [False, True])
def test_a_mask_of_0_and_255_is_tracked_by_its_parts(story, lazy):
    mask = (story > 0) * np.uint8(255)
    with collected_remarks() as remarks:
        tracks = nc.track_cells(da.from_array(mask, 30) if lazy else mask)
    assert "connected parts" in remarks[0]
    assert len(np.unique(np.asarray(tracks.labels))) == 7
    assert tracks.table.parent.max() == 1


def test_empty_frames_and_a_single_frame(story):
    story[[0, 2]] = 0
    assert nc.track_cells(story).table.query("frame == 4").label.nunique() == 4
    assert nc.track_cells(story[1:2]).table.label.tolist() == [1, 2, 3]
    with collected_remarks() as remarks:
        assert nc.track_cells(story * 0).table.empty
    assert "no objects" in remarks[0]


def test_memory_does_not_grow_with_the_frames():
    frame, peaks = discs([[(100, 100, 20), (300, 200, 30)]], (600, 600)), []
    for count in (5, 5, 15):
        movie = da.broadcast_to(da.from_array(frame), (count, 600, 600), (1, 600, 600))
        tracemalloc.start()
        nc.track_cells(movie)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 3 * frame.nbytes


def test_bad_input_and_cancel(story):
    with pytest.raises(ValueError, match="none is time"):
        nc.track_cells(story, axes="ZYX")
    with pytest.raises(ValueError, match="whole numbers"):
        nc.track_cells(story / 7)
    monitor = Monitor(lambda done: monitor.cancel() if done > 0.5 else None)
    with monitored(monitor), pytest.raises(Cancelled):
        nc.track_cells(story)


def test_a_drifting_colony_of_rods_has_a_whole_lineage(data_folder):
    tracks = nc.track_cells(tifffile.imread(data_folder / "cells/bacteria_phase_labels.tif"))
    births = tracks.table.groupby("label").first().query("frame > 0")
    assert births.parent.all()
    for mother, daughters in births.groupby("parent"):
        before, after = tracks.labels[daughters.frame.iloc[0] - 1 :][:2]
        # The colony's centre of mass gives the drift without any link.
        drift = np.subtract(*(np.argwhere(frame).mean(axis=0) for frame in (after, before)))
        under = after[ndimage.shift(before == mother, drift, order=0)]
        assert np.isin(under[under > 0], daughters.index).mean() > 0.5
