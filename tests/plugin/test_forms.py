"""Walls, sheets and midlines in the Measure widget, and protrusions in the Kymograph widget."""

import numpy as np
import pandas as pd
import pytest
from measuring.drawn_forms import Foam, blebbing_cell, rod
from napari.layers import Surface

from napari_curvature.plugin.widgets import kymograph


def measured(viewer, dock, run, operation):
    widget, space = dock("Measure curvature"), {"viewer": viewer}
    widget.kind.value = operation
    layer = run(widget)
    exec(widget.script(), space)
    pd.testing.assert_frame_equal(space["result"].table, widget.measurements.table)
    assert operation in widget.methods()
    return widget, layer


def test_one_wall_of_a_cell_is_left_out_and_midlines_follow(viewer, dock, run):
    foam = Foam(0, side=100)
    viewer.add_image(foam.image())
    labels = viewer.add_labels(foam.labels)
    widget, _ = measured(viewer, dock, run, "wall_curvature")
    view, table = widget.linked.view, widget.measurements.table
    assert table.on_image.any()
    view.select(int(table.piece.argmax()))
    view.drop.click()
    assert len(widget.measurements.table) == len(table) - 1
    labels.data = rod(40)[0].astype("u2")
    widget.layer.value, widget.kind.value = labels, "midline_curvature"
    run(widget)
    assert list(widget.measurements.table.curvature_mean) == pytest.approx([1 / 40], rel=0.03)


def test_a_membrane_that_opened_as_an_image_is_coloured_by_its_thickness(viewer, dock, run):
    radius = np.hypot(*np.mgrid[:18, :30, :30][1:])
    viewer.add_image((abs(radius - 22) < 1.5).astype("u1"), scale=(2, 2, 2), units=("nm",) * 3)
    widget, layer = measured(viewer, dock, run, "sheet_curvature")
    assert isinstance(layer, Surface)
    assert np.median(layer.vertex_values) == pytest.approx(1 / 88, rel=0.1)
    box = widget.linked.view.colour_by
    box.setCurrentIndex(box.findData("thickness"))
    box.activated.emit(0)
    assert np.median(layer.vertex_values) == pytest.approx(6, rel=0.1)


def test_protrusions_are_counted_and_saved(viewer, dock, settle, tmp_path, monkeypatch):
    viewer.add_image(blebbing_cell(0, blebs=1, frames=15)[0], axis_labels=tuple("TYX"))
    widget = dock("Kymograph")
    widget.run_button.native.click()
    settle(widget)
    assert widget.message.plain.startswith("1 protrusion")
    monkeypatch.setattr(kymograph, "ask_where", lambda *_: (tmp_path / "blebs.csv", ""))
    widget.protrusions_button.native.click()
    settle(widget)
    assert pd.read_csv(tmp_path / "blebs.csv").peak_frame.tolist() == [6]


def test_tips_are_marked_and_a_mark_goes_with_its_row(viewer, dock, run):
    y, x = np.mgrid[-50:50, -50:50]
    viewer.add_labels(1 * (np.hypot(y, x) < 35 + 7 * np.cos(5 * np.arctan2(y, x))))
    widget, marks = measured(viewer, dock, run, "find_tips")
    assert np.hypot(*(marks.data - 50).T) == pytest.approx([42] * 5, abs=0.7)
    widget.linked.view.select(2)
    widget.linked.view.drop.click()
    assert list(marks.shown) == [True, True, False, True, True]
