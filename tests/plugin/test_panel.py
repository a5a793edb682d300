"""What all widgets share: preview, long work, scripts and folders."""

import threading

import dask.array as da
import numpy as np
import pytest
import references
import tifffile
from numba.core import event
from qtpy.QtWidgets import QApplication

import napari_curvature as nc
from napari_curvature.plugin import tasks
from napari_curvature.plugin.layers import results
from napari_curvature.plugin.preview import BEFORE, LAYER_NAME, REMOVED, SPLIT

LIGHT = 10 + 90 * references.blobs((2, 9, 120, 130))


@pytest.fixture
def stack(rng):
    return rng.poisson(LIGHT).astype("u2")


def under_preview(viewer, layer):
    """The voxels of `layer` that the preview covers."""
    preview = viewer.layers[LAYER_NAME]
    start = np.round(layer.world_to_data(preview.data_to_world((0,) * layer.ndim))).astype(int)
    return tuple(slice(a, a + n) for a, n in zip(start, preview.data.shape, strict=False))


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [
        ("WMC flow", 0),
        ("Curvature map", 0),
        ("TC denoise", 0.14),
        ("TC segment", 0),
        ("TC inpaint", 0.3),
    ],
)
def test_the_preview_equals_run_where_the_user_looks(
    viewer, dock, settle, run, stack, name, tolerance
):
    place = {"scale": (1, 2, -1, 1), "translate": (0, 0, 50, 9), "rotate": 20}
    viewer.add_labels(np.broadcast_to(np.indices((120, 130))[1] % 9 == 0, stack.shape) * 1, **place)
    image = viewer.add_image(stack, **place)
    widget = dock(name)
    viewer.dims.set_point([0, 1], [1, 6])
    viewer.scene.camera.zoom *= 5
    widget.preview_on.value = True
    settle(widget)
    region, previewed = under_preview(viewer, image), viewer.layers[LAYER_NAME].data
    assert region[:2] == (slice(1, 2), slice(3, 4))
    assert 0 < previewed.size < 120 * 130 / 2
    whole = run(widget).data[region]
    # The preview does not number the objects.
    np.testing.assert_allclose(
        previewed, whole > 0 if "segment" in name else whole, atol=tolerance, rtol=0
    )
    assert LAYER_NAME not in viewer.layers


@pytest.mark.shown
def test_the_preview_follows_controls_and_sliders_in_one_layer(viewer, dock, settle, stack):
    image = viewer.add_image(stack)
    widget = dock("WMC flow")
    settle(widget)
    viewer.fit_to_view()
    widget.preview_on.value = True
    for count in (500, 2, 300, 3):
        widget.iterations.value = count
        viewer.dims.set_point(1, count % 9)
        QApplication.processEvents()
    settle(widget)
    expected = nc.wmc_flow(stack, 3)
    assert under_preview(viewer, image)[1] == slice(3, 4)
    assert (len(viewer.layers), viewer.layers.selection.active) == (2, image)
    for view, whole, width in ((SPLIT, expected, 65), (REMOVED, stack - expected, 130)):
        widget.view.value = view
        settle(widget)
        np.testing.assert_array_equal(viewer.layers[-1].data, whole[under_preview(viewer, image)])
        assert viewer.layers[-1].data.shape[-1] == width
    other = dock("TC denoise")
    other.preview_on.value = True
    settle(other)
    assert (len(viewer.layers), widget.preview_on.value) == (2, False)
    other.view.value = BEFORE
    settle(other)
    assert len(viewer.layers) == 1


def test_a_preview_reads_only_around_the_view(viewer, dock, settle):
    read = set()

    def plane(block, block_id):
        read.add(block_id[:2])
        return block

    huge = da.zeros((500, 40, 512, 512), chunks=(1, 1, -1, -1), dtype="u2")
    viewer.add_image(huge.map_blocks(plane, meta=huge._meta), contrast_limits=(0, 1))
    widget = dock("WMC flow")
    widget.iterations.value, widget.preview_on.value = 2, True
    settle(widget)
    assert LAYER_NAME in viewer.layers
    assert 5 <= len(read) <= 7


@pytest.mark.parametrize("interruption", ["cancel", "quit"])
@pytest.mark.shown
def test_long_work_can_be_stopped(viewer, dock, settle, qtbot, stack, interruption):
    viewer.add_image(stack[:, :, :40, :40])
    widget = dock("WMC flow")
    widget.iterations.value = 100_000
    widget.run_button.native.click()
    qtbot.waitUntil(lambda: widget.progress.value > 0, timeout=90_000)
    worker = next(t for t in threading.enumerate() if t.name == "napari-curvature")
    if interruption == "cancel":
        qtbot.waitUntil(lambda: "left" in widget.message.plain, timeout=20_000)
        widget.cancel_button.native.click()
    else:
        QApplication.instance().aboutToQuit.emit()
    settle(widget)
    worker.join(60)
    assert (worker.is_alive(), worker.result, len(viewer.layers)) == (False, None, 1)


@pytest.mark.parametrize("loss", ["layer", "widget"])
@pytest.mark.shown
def test_work_outlasts_its_layer_and_its_widget(
    viewer, dock, run, settle, qtbot, stack, monkeypatch, loss
):
    image = viewer.add_image(stack)
    widget, begun, go_on = dock("WMC flow"), threading.Event(), threading.Event()
    run(widget)
    monkeypatch.setattr(tasks.Task, "_advance", lambda *_: (begun.set(), go_on.wait(20)))
    widget.run_button.native.click()
    qtbot.waitUntil(begun.is_set, timeout=20_000)
    if loss == "layer":
        viewer.layers.remove(image)
    else:
        viewer.window.remove_dock_widget(widget.native)
    qtbot.wait(50)
    assert widget.runner.busy
    go_on.set()
    settle(widget)
    assert len(viewer.layers) == (2 if loss == "layer" else 3)
    np.testing.assert_array_equal(viewer.layers[-1].data, nc.wmc_flow(stack))


@pytest.mark.shown
def test_closing_the_widget_takes_its_preview_away(viewer, dock, settle, stack):
    viewer.add_image(stack)
    widget = dock("WMC flow")
    widget.preview_on.value = True
    settle(widget)
    assert len(viewer.layers) == 2
    viewer.window.remove_dock_widget(widget.native)
    assert len(viewer.layers) == 1


def test_an_error_is_a_message_and_the_widget_works_afterwards(viewer, dock, run, settle):
    broken = threading.Event()

    def read(block):
        if broken.is_set():
            raise RuntimeError("the <disk> is gone")
        return block

    viewer.add_image(da.ones((9, 9)).map_blocks(read))
    widget = dock("WMC flow")
    broken.set()
    widget.run_button.native.click()
    settle(widget)
    assert widget.message.plain == "RuntimeError: the <disk> is gone"
    broken.clear()
    assert run(widget).data.shape == (9, 9)


def test_a_result_too_large_for_memory_is_streamed(
    viewer, dock, run, settle, qtbot, stack, tmp_path, monkeypatch
):
    monkeypatch.setattr(results, "_SHARE_OF_FREE_MEMORY", 0)
    monkeypatch.chdir(tmp_path)
    viewer.add_image(stack)
    widget, folder = dock("WMC flow"), tmp_path / "large"
    widget.results_folder.value, widget.iterations.value = folder, 50_000
    widget.run_button.native.click()
    qtbot.waitUntil(lambda: any(folder.glob("*.partial")), timeout=20_000)
    widget.cancel_button.native.click()
    qtbot.waitUntil(lambda: not any(folder.iterdir()), timeout=20_000)
    widget.iterations.value = 10
    result, space = run(widget).data, {"viewer": viewer}
    assert isinstance(result, da.Array)
    exec(widget.script(), space)
    for array in (result, space["result"]):
        np.testing.assert_array_equal(array, nc.wmc_flow(stack))


@pytest.mark.parametrize("reader", [None, "napari", "napari-curvature"])
def test_the_script_repeats_a_chain_exactly(viewer, dock, run, stack, tmp_path, npe2pm, reader):
    npe2pm.register("napari")
    path, stack = tmp_path / "it's é.tif", stack[:, :5, :40, :50]
    tifffile.imwrite(
        path, stack, imagej=True, metadata={"axes": "TZYX", "spacing": 3, "unit": "um"}
    )
    image = viewer.open(path, plugin=reader)[0] if reader else viewer.add_image(stack)
    image.name = 'a "\'\'\'\n"""\\ raise SystemExit # é'
    mask = viewer.add_labels(np.eye(40, 50, dtype="u1"), units=image.units[2:])
    for name in ("TC inpaint", "TC denoise", "Curvature map"):
        widget = dock(name)
        widget.layer.value = image
        image = run(widget)
    mask.data[:] = 1
    widget.copy_button.native.click()
    script, space = QApplication.clipboard().text(), {} if reader else {"viewer": viewer}
    exec(script, space)
    np.testing.assert_array_equal(space["result"], image.data)
    assert ("spacing=[3.0, 1.0, 1.0]" in script) == bool(reader)


@pytest.mark.filterwarnings("ignore:Label .* separate pieces")
def test_a_painted_result_is_no_longer_explained_by_its_history(viewer, dock, run, stack):
    viewer.add_image(stack[0, 0])
    objects = run(dock("TC segment"))
    objects.paint((60, 60), 70)
    widget, space = dock("Measure curvature"), {"viewer": viewer}
    run(widget)
    exec(widget.script(), space)
    assert space["result"].equals(widget.measurements.table)
    assert 70 in set(space["result"].label)


def test_axes_and_voxel_size_can_be_corrected_for_all_widgets(viewer, dock, run, stack):
    image = viewer.add_image(stack[0])
    widget = dock("WMC flow")
    assert "taken as ZYX" in widget.editor.notes.plain
    meaning, size = widget.editor.rows[0]
    for control, value, message in ((meaning, "X", "names X twice"), (size, "big", "not a number")):
        control.value, earlier = value, control.value
        assert message in widget.message.plain
        assert not widget.run_button.enabled
        control.value = earlier
    size.value = "2,5"
    result = run(widget)
    np.testing.assert_array_equal(result.data, nc.wmc_flow(stack[0], spacing=(2.5, 1, 1)))
    assert tuple(image.scale) == tuple(result.scale) == (1, 1, 1)
    assert dock("TC denoise").calibration.spacing == (2.5, 1, 1)
    meaning.value = "T"
    np.testing.assert_array_equal(run(widget).data, nc.wmc_flow(stack[0], axes="TYX"))
    meaning.value = "Z"
    widget.editor.show_button.native.click()
    assert tuple(image.scale) == widget.calibration.spacing == (2.5, 1, 1)


def test_a_folder_gets_the_current_settings(viewer, dock, settle, stack, tmp_path):
    for name, plane in zip("ab", stack[0], strict=False):
        tifffile.imwrite(tmp_path / f"{name}.tif", plane)
    (tmp_path / "bad.tif").touch()
    viewer.add_image(stack[1, 0] // 2)
    widget = dock("TC denoise")
    widget.strength.value = 2
    widget.apply_to_folder(tmp_path, tmp_path / "out")
    settle(widget)
    assert "Saved 2 of 3" in widget.message.plain
    assert "bad.tif" in widget.message.plain
    saved = tifffile.imread(tmp_path / "out/b.ome.tif")
    np.testing.assert_array_equal(saved, nc.tc_denoise(stack[0, 1], strength=2))


def test_compiling_is_announced(viewer, dock, qtbot, settle):
    done = threading.Event()

    def compile_slowly():
        with event.trigger_event("numba:compile"):
            done.wait(20)

    widget = dock("WMC flow")
    widget.start(compile_slowly, lambda _: "")
    qtbot.waitUntil(lambda: "Compiling" in widget.message.plain)
    done.set()
    settle(widget)
