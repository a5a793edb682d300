import dask.array as da
import numpy as np
import pytest
import tifffile
from measuring.drawn_movies import Colony, with_faults
from methods.drawn_examples import f1, overlap

import napari_curvature as nc
from napari_curvature.engine.remarks import collected_remarks


def neighbours(ndim=2, gaps=(1,) * 5, step=2):
    """Two balls of radius 10 that lie so far apart in each frame, and a third one, all moving."""
    *z, y, x = np.indices((12, 60, 110)[-ndim:])
    frames = []
    for time, gap in enumerate(gaps):
        centres = (18, 35 - gap / 2), (18, 55 + gap / 2), (45, 30)
        squares = [
            sum((2 * at - 11) ** 2 for at in z) + (y - a) ** 2 + (x - b - step * time) ** 2
            for a, b in centres
        ]
        frames.append((np.argmin(squares, axis=0) + 1) * (np.min(squares, axis=0) < 100))
    return np.array(frames)


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("fault", ["split", "merged", "missed"])
def test_a_fault_of_one_frame_is_mended_and_is_no_division(ndim, fault):
    truth, spacing = neighbours(ndim), (2, 1, 1)[-ndim:]
    movie = truth.copy()
    frame = movie[2]
    if fault == "split":
        frame[..., 35:][frame[..., 35:] == 3], frame[..., 34][frame[..., 34] == 3] = 9, 0
    else:
        frame[frame == 2] = fault == "merged"
    before = movie.copy()
    with collected_remarks() as remarks:
        tracks = nc.track_cells(movie, spacing=spacing)
    assert fault in remarks[0]
    assert overlap(tracks.labels, truth) > 0.98
    assert overlap(tracks.labels[2], truth[2]) > 0.95
    assert (len(tracks.table), tracks.table.parent.any()) == (15, False)
    assert set(tracks.table.query("mended != ''")[["frame", "mended"]].itertuples(False)) == {
        (2, fault)
    }
    lazy = nc.track_cells(da.from_array(movie, 25), spacing=spacing)
    np.testing.assert_array_equal(lazy.labels, tracks.labels)
    np.testing.assert_array_equal(movie, before)
    assert overlap(nc.track_cells(movie, mend=False, spacing=spacing).labels[2], movie[2]) == 1


def test_cells_that_run_into_each_other_stay_two():
    truth = neighbours(gaps=(12, 8, 4, -2, -3, -3, -3, -3))
    tracks = nc.track_cells(truth > 0)
    assert tracks.labels.max() == 3
    assert overlap(tracks.labels[-1], truth[-1]) > 0.9


def test_pieces_of_the_first_frames_are_not_carried_on():
    movie = neighbours(step=0)
    movie[:2, :, 30:][movie[:2, :, 30:] == 3] = 9
    assert overlap(nc.track_cells(movie).labels[2:], neighbours(step=0)[2:]) == 1


def test_a_colony_keeps_its_divisions_and_loses_its_faults(rng):
    colony = Colony.drawn(count=60, frames=10, shape=(256, 256), step=1.5, missed=0, drift=8)
    clean = nc.track_cells(colony.labels)
    assert not clean.table.mended.any()
    faulty = with_faults(rng, colony.labels)
    before, after = (
        1 - np.mean(list(map(f1, m, colony.labels)))
        for m in (faulty, nc.track_cells(faulty).labels)
    )
    assert after < before / 3


def test_true_labels_of_growing_rods_are_left_alone(data_folder):
    labels = tifffile.imread(data_folder / "cells/bacteria_phase_labels.tif")
    assert not nc.track_cells(labels).table.mended.any()
