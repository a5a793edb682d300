import io

import numpy as np
import pytest
from measuring.drawn_movies import bumpy_cell, stripe_drift
from scipy import ndimage

import napari_curvature as nc
from napari_curvature.engine.remarks import collected_remarks
from napari_curvature.plugin.samples.moving import INTERVAL, PIXEL, crawling_cell


def disc_movie(radii, columns=None):
    y, x = np.mgrid[:100, :110]
    columns = columns or [50.2] * len(radii)
    return np.array([np.hypot(y - 49.7, x - c) < r for r, c in zip(radii, columns, strict=True)])


@pytest.mark.parametrize(
    "change", [{"bleb": 20}, {"growth": 0.4, "stretch": 0.2}, {"turn": 1.5}], ids=str
)
def test_a_bump_on_a_drifting_cell_is_a_straight_stripe(change):
    masks, tips = bumpy_cell(**change)
    found = nc.kymograph(masks, 1, rotation="turn" in change)
    assert stripe_drift(found, tips) <= 0.02
    tip = np.linalg.norm(found.points[0] - tips[0], axis=1).argmin()
    assert abs(found.curvature[:, tip - 15 : tip + 16].argmax(axis=1) - 15).max() <= 4


def test_a_growing_disc_has_its_speed_and_curvature_in_units():
    radii = 20 + 1.3 * np.arange(12)
    stack = nc.Stack(disc_movie(radii), "TYX", (0.5, 0.5), "um", 4.0)
    found = nc.kymograph(stack, 1, positions=64)
    assert (found.speed.shape, found.unit, found.intensity) == ((12, 64), "um", None)
    np.testing.assert_allclose(found.speed[1:-1].mean(axis=1), 1.3 * 0.5 / 4, rtol=0.03)
    np.testing.assert_allclose(found.curvature.mean(axis=1), 2 / radii, rtol=0.02)
    np.testing.assert_allclose(found.points[0, [0, 16]], [(24.85, 35.1), (34.85, 25.1)], atol=0.3)
    row = found.table.query("frame == 3 and position == 5").iloc[0]
    assert (row.time, row.speed, row.x) == (12, found.speed[3, 5], found.points[3, 5, 1])


def test_a_sliding_disc_with_a_missed_and_a_cut_frame():
    movie = disc_movie([25, 25, 0, 25, 25, 25], [74, 77, 80, 83, 86, 89])
    with collected_remarks() as remarks:
        found = nc.kymograph(movie, 1)
    assert "cut by the border" in remarks[0]
    for values in (found.curvature, found.speed, found.points[..., 0], found.points[..., 1]):
        assert np.isnan(values).mean(axis=1).tolist() == [0, 0, 1, 0, 1, 1]
    expected = 3 * np.cos(np.arange(200) * np.pi / 100)
    np.testing.assert_allclose(found.speed[[0, 1, 3]], [expected] * 3, atol=0.15)


def test_the_samples_protein_follows_its_curvature_by_two_frames():
    membrane, protein = (layer[0][:20] for layer in crawling_cell())
    masks = np.array([ndimage.binary_fill_holes(frame > 350) for frame in membrane])
    layout = {"spacing": (PIXEL, PIXEL), "frame_interval": INTERVAL}
    channels = {"$^^$": protein}
    found = nc.kymograph(masks, 1, image=membrane, stain="membrane", intensity=channels, **layout)
    table = found.cross_correlation("curvature", "intensity_$^^$")
    peak = table.loc[table.correlation.idxmax()]
    assert (peak.lag, peak.time, peak.correlation > 0.9) == (2, 4, True)
    figure = found.plot(found.plot())
    assert [axes.get_gid() for axes in figure.axes if axes.images] == list(found.maps)
    np.testing.assert_array_equal(figure.axes[2].images[0].get_array(), found.intensity)
    figure.savefig(io.BytesIO(), dpi=30)


def test_a_single_frame_has_no_speed():
    found = nc.kymograph(disc_movie([20]), 1)
    assert np.isnan(found.speed).all()
    assert found.cross_correlation().pairs.tolist() == [0]
    with pytest.raises(ValueError, match="second must be one of"):
        found.cross_correlation("speed", "intensity")


@pytest.mark.parametrize(
    ("shape", "label", "message"),
    [((2, 30, 30), 7, "holds label=7"), ((2, 5, 30, 30), 1, "one plane"), ((30, 30), 1, "time")],
)
def test_bad_input_is_named(shape, label, message):
    with pytest.raises(ValueError, match=message):
        nc.kymograph(np.ones(shape, int), label)
