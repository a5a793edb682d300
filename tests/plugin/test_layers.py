"""Any layer in, an aligned layer out; and napari's reader and writer."""

import dask.array as da
import numpy as np
import pytest
import tifffile
import xarray
import zarr
from napari.layers import Image, Labels, Layer

import napari_curvature as nc
from napari_curvature.plugin import files
from napari_curvature.plugin.layers.calibration import calibration_of

VOLUME = np.random.default_rng(0).integers(0, 255, (6, 40, 44), "u1")


def test_a_result_lies_exactly_on_its_source_and_shares_nothing():
    affine = np.diag([1.0, 2, 2, 1])
    source = Image(
        VOLUME,
        scale=(3, -0.5, 0.5),
        translate=(1, 2, 3),
        rotate=30,
        shear=[0, 0, 0.01],
        affine=affine,
        units=("um",) * 3,
        axis_labels=("z", "y", "x"),
    )
    result = nc.apply_to_layer(source, nc.wmc_flow, iterations=2)
    for corner in ((0, 0, 0), (5, 39, 43), (0, 39, 0)):
        np.testing.assert_allclose(result.data_to_world(corner), source.data_to_world(corner))
    assert (result.units, result.axis_labels) == (source.units, source.axis_labels)
    result.affine.translate = (9, 9, 9)
    np.testing.assert_array_equal(source.affine.affine_matrix, affine)
    parameters = result.metadata["napari_curvature"]["parameters"]
    assert parameters["spacing"] == pytest.approx((3, 1, 1), rel=1e-3)
    assert set(parameters) == {"iterations", "step", "scheme", "axes", "spacing", "per_plane"}


@pytest.mark.parametrize(
    "make",
    [
        lambda: Image([VOLUME, VOLUME[:, ::2, ::2]], multiscale=True),
        lambda: Image(da.from_array(VOLUME, 9)),
        lambda: Image(zarr.array(VOLUME)),
        lambda: Image(xarray.DataArray(VOLUME)),
    ],
)
def test_every_kind_of_data_gives_the_full_result_in_memory(make):
    result = nc.apply_to_layer(make(), "wmc_flow")
    assert isinstance(result.data, np.ndarray)
    np.testing.assert_array_equal(result.data, nc.wmc_flow(VOLUME))


def test_a_mask_counts_where_it_lies_in_the_world():
    marks = np.zeros((10, 11), "u1")
    marks[2, 3] = 1
    mask = Labels(marks, scale=(4, 4), translate=(1.5, 1.5))
    expected = nc.tc_inpaint(VOLUME, np.kron(marks, np.ones((4, 4))))
    result = nc.apply_to_layer(Image(VOLUME), nc.tc_inpaint, mask=mask)
    np.testing.assert_array_equal(result.data, expected)


def test_colour_is_kept_and_never_guessed():
    colour = Image(VOLUME[:3].T, rgb=True)
    result = nc.apply_to_layer(colour, nc.tc_denoise)
    assert (result.rgb, tuple(result.contrast_limits)) == (True, (0, 255))
    assert nc.apply_to_layer(colour, nc.tc_segment).data.shape == (44, 40)
    assert not nc.apply_to_layer(Image(VOLUME[:3].T, rgb=False), nc.wmc_flow).rgb


def test_axes_and_units_come_from_the_layer():
    assert calibration_of(Image(xarray.DataArray(VOLUME, dims=("time", "y", "x")))).axes == "TYX"
    layout = calibration_of(Image(VOLUME, scale=(2, 100, 100), units=("um", "nm", "nm")))
    assert (layout.spacing, layout.unit) == ((2000, 100, 100), "nm")
    assert (
        calibration_of(
            Image(VOLUME, axis_labels=tuple("TYX"), units=("min", "um", "um"))
        ).frame_interval
        == 60
    )
    result = nc.apply_to_layer(Image(VOLUME), nc.wmc_flow, axes="tyx", spacing=(1, 2))
    np.testing.assert_array_equal(result.data, nc.wmc_flow(VOLUME, axes="TYX", spacing=(1, 2)))
    assert calibration_of(result).spacing == (1, 2)
    result.scale = (1, 5, 5)
    assert (calibration_of(result).axes, calibration_of(result).spacing) == ("TYX", (5, 5))


def test_boxes_show_small_and_large_numbers_and_keep_their_choices(viewer, dock):
    viewer.add_image(VOLUME)
    denoise, curvature = dock("TC denoise"), dock("Curvature map")
    for value in (1e-4, 54321):
        denoise.noise.value = value
        assert float(denoise.noise.native.text().replace(",", ".")) == value
    curvature.kind.value = "mean"
    curvature.scheme.value = "linear2"
    viewer.add_image(VOLUME, name="other").name = "renamed"
    assert curvature.scheme.value == "linear2"
    assert curvature.layer.native.itemText(1) == "renamed"


def test_the_reader_splits_channels_and_the_writer_keeps_calibration(viewer, tmp_path):
    about = {"axes": "ZCYX", "unit": r"\u00B5m", "spacing": 2}
    data = VOLUME.reshape(3, 2, 40, 44)
    tifffile.imwrite(tmp_path / "é 1.TIF", data, imagej=True, resolution=(4, 4), metadata=about)
    layers = viewer.open(tmp_path / "é 1.TIF", plugin="napari-curvature")
    assert [isinstance(layer.data, da.Array) for layer in layers] == [True, True]
    assert (tuple(layers[1].scale), str(layers[1].units[0])) == ((2, 0.25, 0.25), "micrometer")
    flowed = viewer.add_layer(nc.apply_to_layer(layers[1], nc.wmc_flow))
    objects = viewer.add_layer(nc.apply_to_layer(layers[1], nc.tc_segment))
    np.testing.assert_array_equal(flowed.data, nc.wmc_flow(data[:, 1], spacing=(8, 1, 1)))
    for layer, name in ((flowed, "a.tif"), (flowed, "a.ome.zarr"), (objects, "b.ome.tif")):
        assert layer.save(str(tmp_path / name), plugin="napari-curvature")
        saved = nc.open_stack(tmp_path / name)
        assert (saved.axes, saved.spacing, saved.unit) == ("ZYX", (2, 0.25, 0.25), "um")
        np.testing.assert_array_equal(saved.data, layer.data)
        reopened = viewer.open(tmp_path / name, plugin="napari-curvature")[0]
        assert isinstance(reopened, Labels) == (layer is objects)


def test_every_public_format_opens_in_napari(viewer, data_folder):
    kinds = {}
    for path in sorted((data_folder / "formats").iterdir()):
        layer = Layer.create(*files.read_layers(str(path))[0])
        assert layer.rgb == (path.name.startswith("rgb") or path.name.startswith("pages"))
        assert layer.multiscale == any(
            word in path.name for word in ("pyramid", "raw", "ngio", "pages")
        )
        kinds[layer.dtype, layer.rgb, layer.multiscale] = path
    # The window is slow, and cares only for the kind of layer.
    for kind, path in kinds.items():
        layer = viewer.open(path, plugin="napari-curvature")[0]
        assert (layer.dtype, layer.rgb, layer.multiscale) == kind
        viewer.layers.clear()


def test_the_widgets_are_in_the_layers_menus(npe2pm):
    npe2pm.register("napari-curvature")
    listed = {
        item.command
        for menu in ("filter", "measure", "segment")
        for item in npe2pm.iter_menu(f"napari/layers/{menu}")
    }
    assert listed == {widget.command for widget in npe2pm.iter_widgets()}
    assert len(listed) > 7


def test_a_stack_goes_to_layers_and_back(tmp_path):
    meaning = {
        "origin": (2, -4, 1),
        "channel_names": ("a", "b"),
        "channel_colors": ("#ff8000",) * 2,
    }
    stack = nc.Stack(VOLUME.reshape(2, 3, 40, 44), "CZYX", (2, 0.5, 0.5), "um", **meaning)
    nc.save_stack(tmp_path / "a.ome.tif", nc.wmc_flow(stack))
    layer = nc.stack_to_layers(nc.open_stack(tmp_path / "a.ome.tif"), "cells")[1]
    assert (layer.name, tuple(layer.data_to_world((1, 0, 0)))) == ("cells b", (4, -4, 1))
    back = nc.layer_to_stack(nc.apply_to_layer(layer, nc.curvature, kind="level_set"))
    assert (back.spacing, back.origin, back.value_unit) == ((2, 0.5, 0.5), (2, -4, 1), "1/um")
    assert (back.channel_names, back.channel_colors) == (("b",), ("#ff8000",))
    assert [step["operation"] for step in back.steps] == ["wmc_flow", "curvature"]


def test_layer_metadata_of_the_first_release_is_read():
    layout = {
        "axes": "TYX",
        "sizes": (1.0, 2.0, 2.0),
        "unit": "nm",
        "frame_interval": 5,
        "notes": (),
    }
    layout["valid_for"] = "1 1 1 T Y X pixel pixel pixel"
    stored = {"format_version": 1, "source": {"layer": "a"}, "steps": [], "layout": layout}
    layer = Image(VOLUME, axis_labels=tuple("TYX"), metadata={"napari_curvature": stored})
    stack = nc.layer_to_stack(layer)
    assert (stack.spacing, stack.unit, stack.frame_interval) == ((2, 2), "nm", 5)
