"""What every operation owes to every kind of input."""

import inspect
from functools import partial

import dask.array as da
import numpy as np
import pytest
import references
import xarray
import zarr

import napari_curvature as nc
from napari_curvature.recipes import catalogue


def inpaint(image, **grid):
    mask = np.zeros(image.shape, bool)
    mask.flat[3::11] = True
    return nc.tc_inpaint(image, mask, **grid)


def needs_only_an_image(function):
    first, *others = inspect.signature(function).parameters.values()
    return first.name == "image" and all(one.default is not one.empty for one in others)


RESTORATIONS = {"flow": nc.wmc_flow, "denoise": nc.tc_denoise, "inpaint": inpaint}
RESTORATIONS |= {
    "smooth": partial(nc.area_smooth, weight=2),
    "smooth_l1": partial(nc.area_smooth, weight=2, norm=1),
}
OPERATIONS = RESTORATIONS | {
    "level_set": partial(nc.curvature, kind="level_set"),
    "total": partial(nc.curvature, kind="total", sigma=1),
    "deconvolve": partial(nc.area_smooth, weight=0.3, psf=1),
}
# Every listed operation that needs only an image is tested without being named here.
OPERATIONS |= {
    one.command: one.function
    for one in catalogue.OPERATIONS.values()
    if not one.own_suffix and one.name != "tc_admm" and needs_only_an_image(one.function)
}
restorations = pytest.mark.parametrize("operation", RESTORATIONS.values(), ids=RESTORATIONS)
operations = pytest.mark.parametrize("operation", OPERATIONS.values(), ids=OPERATIONS)


@pytest.fixture
def picture(rng):
    return rng.normal(60 + 120 * references.blobs((72, 80)), 10).round().astype(np.uint8)


@restorations
@pytest.mark.parametrize(
    ("dtype", "gain", "offset"),
    [("u2", 16, 32768), ("i1", 1, -128), ("f4", 1 / 256, 0), ("f8", 2.0**-30, 0)],
)
def test_the_same_picture_in_other_units_is_restored_alike(operation, picture, dtype, gain, offset):
    result = operation((picture * float(gain) + offset).astype(dtype))
    assert result.dtype == ("f8" if dtype == "f8" else "f4")
    differences = abs((result - offset) / gain - operation(picture))
    # Rounding can break a tie between two half-windows the other way.
    assert np.quantile(differences, 1 if operation in (nc.tc_denoise, inpaint) else 0.9) < 0.05


@operations
def test_every_memory_layout_gives_the_same_result(operation, picture):
    read_only = picture.astype("f4")
    read_only.flags.writeable = False
    forms = [
        picture.astype(">u2"),
        picture.astype(">f4"),
        picture.astype("f2"),
        read_only,
        np.asfortranarray(picture),
        np.repeat(picture, 2, 1)[:, ::2],
        picture[::-1].copy()[::-1],
        xarray.DataArray(picture),
    ]
    expected = operation(picture)
    for form in forms:
        result = operation(form)
        assert isinstance(result, np.ndarray)
        np.testing.assert_array_equal(result, expected)
        np.testing.assert_array_equal(form, picture)
    np.testing.assert_array_equal(operation(picture > 99), operation((picture > 99).astype("u1")))


@operations
def test_dask_and_zarr_stay_lazy(operation, picture):
    for stored in (da.from_array(picture, -1), zarr.array(picture, chunks=picture.shape)):
        result = operation(stored)
        assert isinstance(result, da.Array)
        assert result.compute().dtype == result.dtype
        np.testing.assert_array_equal(result, operation(picture))


@restorations
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("depth", [1, 5])
def test_a_missing_voxel_does_not_spread(operation, picture, value, depth):
    image = np.stack([picture] * depth).astype("f4")
    expected = operation(image)
    image[0, 30, 31] = value
    result = operation(image)
    np.testing.assert_array_equal(np.isnan(result), ~np.isfinite(image))
    assert np.nanmax(abs(result - expected)) < 20


@operations
@pytest.mark.parametrize("shape", [(1, 9), (2, 9), (9, 1), (1, 8, 9), (2, 2, 9), (30, 1, 2)])
def test_thin_and_constant_images_give_finite_results(operation, rng, shape):
    for image in (rng.random(shape), np.full(shape, 7), np.zeros(shape)):
        result = operation(image)
        assert result.shape == shape
        assert np.isfinite(result).all()


@restorations
def test_a_constant_image_is_unchanged(operation):
    np.testing.assert_array_equal(operation(np.full((6, 40, 40), 1234, "u2")), 1234)


@restorations
def test_only_the_shape_of_a_voxel_matters(operation, picture):
    image = picture.reshape(6, 24, 40)
    np.testing.assert_array_equal(
        operation(image, spacing=(3e-7, 1e-7, 1e-7)), operation(image, spacing=(3, 1, 1))
    )


@pytest.mark.parametrize("name", sorted(OPERATIONS.keys() - {"inpaint"}))
def test_the_order_of_axes_does_not_matter(name, picture):
    image = picture.reshape(2, 3, 24, 40)
    expected = OPERATIONS[name](image, spacing=(2, 1, 1.5))
    turned = OPERATIONS[name](image.transpose(3, 1, 0, 2), axes="xzty", spacing=(1.5, 2, 1))
    np.testing.assert_array_equal(turned.transpose(2, 1, 3, 0), expected)


@operations
def test_what_is_no_image_is_refused(operation):
    with pytest.raises(TypeError, match="real numbers"):
        operation(np.zeros((5, 5), complex))
    with pytest.raises(ValueError, match="empty"):
        operation(np.zeros((0, 5)))
    with pytest.raises(ValueError, match="axes='YXS'"):
        operation(np.zeros((8, 8, 3)))
