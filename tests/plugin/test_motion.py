"""Tracks, kymographs, filaments, snapped paths, meshes and ROIs, through their widgets."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from napari.layers import Shapes, Surface, Tracks
from skimage.measure import marching_cubes

import napari_curvature as nc
from napari_curvature.plugin.measured.marker import MARKER_NAME

Y, X = np.indices((90, 100))
RADIUS = np.hypot(Y - 45, X - 50)


def test_tracks_show_the_lineage_where_the_cells_are(viewer, dock, run):
    movie = np.zeros((4, 90, 100), "u1")
    movie[:2, RADIUS < 10] = 5
    for label, x in ((3, 40), (8, 60)):
        movie[2:, np.hypot(Y - 45, X - x) < 7] = label
    viewer.add_labels(movie, scale=(1, 2, 2), axis_labels=tuple("TYX"))
    widget = dock("Track cells")
    tracks, space = run(widget), {"viewer": viewer}
    assert isinstance(tracks, Tracks)
    assert tracks.graph == {2: [1], 3: [1]}
    assert tuple(tracks.data_to_world(tracks.data[0, 1:])) == pytest.approx((0, 90, 100))
    exec(widget.script(), space)
    np.testing.assert_array_equal(space["result"], viewer.layers[-2].data)


def test_a_raw_movie_is_tracked_and_its_kymograph_points_at_the_outline(
    viewer, dock, run, settle, rng
):
    movie = rng.poisson([60 - 50 * np.tanh((RADIUS - 20 - t) / 1.5) for t in range(6)])
    image = viewer.add_image(
        movie, scale=(4, 1, 1), units=("s", "um", "um"), axis_labels=tuple("TYX")
    )
    measure = dock("Measure curvature")
    run(measure)
    assert list(measure.measurements.table.time) == [0, 4, 8, 12, 16, 20]
    assert "track_cells" in measure.methods()
    widget, space = dock("Kymograph"), {"viewer": viewer}
    assert widget.outlines.image.value is image
    widget.run_button.native.click()
    settle(widget)
    assert widget.maps.speed.mean() == pytest.approx(0.25, rel=0.03)
    view = viewer.window.dock_widgets["Curvature kymograph"]
    view.on_hover(SimpleNamespace(inaxes=view.plot.figure.axes[0], xdata=50.2, ydata=4.1))
    assert viewer.dims.current_step[0] == 4
    assert viewer.layers[MARKER_NAME].data[0] == pytest.approx((4, 45 + 24, 50), abs=1)
    exec(widget.script(), space)
    np.testing.assert_array_equal(space["result"].speed, widget.maps.speed)


def test_filaments_are_traced_and_a_few_clicks_snap(viewer, dock, run, settle, rng, tmp_path):
    arc = rng.poisson(10 + 200 * np.exp(-((np.hypot(Y, X) - 70) ** 2) / 4))
    image = viewer.add_image(arc, scale=(0.5, 0.5), units=("um", "um"))
    widget, space = dock("Trace filaments"), {"viewer": viewer}
    run(widget)
    assert list(widget.measurements.table.curvature_mean) == pytest.approx([1 / 35], rel=0.03)
    exec(widget.script(), space)
    pd.testing.assert_frame_equal(space["result"].table, widget.measurements.table)
    widget.save_figure(tmp_path / "arc.pdf")
    settle(widget)
    assert (tmp_path / "arc.pdf").read_bytes().startswith(b"%PDF")
    viewer.add_shapes([[[5, 36], [24, 24], [33, 6]]], shape_type="path", units=image.units)
    measure = dock("Measure curvature")
    measure.outlines.image.value = image
    lines = run(measure)
    np.testing.assert_allclose(np.hypot(*lines.data[:, 0].T), 70, atol=0.4)
    assert measure.measurements.table.curvature_mean[0] == pytest.approx(1 / 35, rel=0.1)


def test_any_surface_is_measured_and_a_saved_one_opens(viewer, dock, run, tmp_path):
    distance = np.linalg.norm(np.mgrid[-13:14, -13:14, -13:14], axis=0)
    viewer.add_surface(marching_cubes(distance, 10.0)[:2], scale=(2, 2, 2))
    widget, space = dock("Measure curvature"), {"viewer": viewer}
    assert isinstance(run(widget), Surface)
    assert widget.measurements.table.curvature_mean[0] == pytest.approx(1 / 20, rel=0.02)
    exec(widget.script(), space)
    assert space["result"].curvature.median() == pytest.approx(1 / 20, rel=0.02)
    assert widget.linked.row_at(np.array([26.0, 26, 26]), np.array([1.0, 0, 0])) == 0
    nc.save_outlines(tmp_path / "ball.ply", distance < 10, image=np.tanh(10 - distance))
    opened = viewer.open(tmp_path / "ball.ply", plugin="napari-curvature")[0]
    np.testing.assert_allclose(np.linalg.norm(opened.vertices - 13, axis=1), 10, atol=0.4)


def test_rois_open_as_shapes_on_the_image(viewer, tmp_path):
    movie = np.array([RADIUS < 0, RADIUS < 20])
    nc.save_outlines(tmp_path / "RoiSet.zip", movie, axes="TYX")
    viewer.add_image(1.0 * movie, scale=(1, 0.5, 0.5), axis_labels=tuple("TYX"))
    (shapes,) = viewer.open(tmp_path / "RoiSet.zip", plugin="napari-curvature")
    assert isinstance(shapes, Shapes)
    world = np.array([shapes.data_to_world(point) for point in shapes.data[0]])
    np.testing.assert_allclose(np.hypot(*(world[:, 1:] - (22.5, 25)).T), 10, atol=0.3)
    assert set(world[:, 0]) == {1}
