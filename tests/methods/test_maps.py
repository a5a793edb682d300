from functools import partial

import dask
import dask.array as da
import numpy as np
import pytest
import references
from scipy import ndimage, special

import napari_curvature as nc
from napari_curvature.methods.maps.kinds import KINDS

EVERY_MAP = [
    (kind, scheme, ndim)
    for kind, entry in KINDS.items()
    for scheme in entry.schemes
    for ndim in entry.dimensions
]
REFERENCES = {
    ("mean", "classical"): references.classical_mean,
    ("mean", "quadratic_fit"): references.fitted_mean,
    ("gaussian", None): partial(references.surface_gaussian, power=2),
    ("weighted_gaussian", "classical"): partial(references.surface_gaussian, power=1),
    ("weighted_gaussian", "angle_deficit"): references.angle_deficit,
    ("weighted_mean", "classical"): references.classical_weighted_mean,
}
PRINTED_FILTERS = {  # corner, side
    "linear1": (-1 / 4, 1 / 2),
    "linear2": (1 / 8, 1 / 8),
    "linear3": (-1 / 16, 5 / 16),
    "linear4": (0, 1 / 4),
}


def coordinates(extent, spacing):
    return np.meshgrid(*(np.arange(-extent, extent, h) + 0.3 for h in spacing), indexing="ij")


def smooth_edge(distance):
    return special.erfc(distance / 3 / np.sqrt(2))


def test_total_curvature_matches_the_authors_own_program(data_folder):
    published = np.load(data_folder / "published-values.npz")
    total = nc.curvature(published["image"], "total")[1:-1, 1:-1]
    np.testing.assert_allclose(total, published["total_curvature_interior"], atol=1e-4, rtol=0)


@pytest.mark.parametrize("shape", [(21, 37), (5, 11, 37)])
def test_total_curvature_matches_the_slow_reference(rng, shape):
    image = rng.random(shape) * 10
    np.testing.assert_allclose(nc.curvature(image, "total"), references.total_curvature(image))


def test_total_curvature_of_a_shallow_bowl_does_not_depend_on_the_pixel_shape():
    y, x = np.mgrid[-3:4, -3:4]
    for hy, hx in [(1, 1), (3, 1), (0.1, 0.4)]:
        bowl = 1e-4 * ((y * hy) ** 2 + (x * hx) ** 2) / 2
        assert nc.curvature(bowl, "total", spacing=(hy, hx))[3, 3] == pytest.approx(4e-4, 1e-5)


@pytest.mark.parametrize("spacing", [(1, 1), (0.7, 0.2)])
@pytest.mark.parametrize(("kind", "scheme"), REFERENCES)
def test_planar_schemes_match_their_slow_reference(rng, kind, scheme, spacing):
    image = rng.normal(size=(21, 37)) * rng.choice([0.1, 1, 100], (21, 37))
    result = nc.curvature(image, kind, scheme=scheme, spacing=spacing, intensity_scale=0.5)
    np.testing.assert_allclose(result, REFERENCES[kind, scheme](0.5 * image, spacing), atol=1e-8)


def test_weighted_mean_in_3d_matches_the_slow_references(rng):
    image, spacing = rng.random((6, 11, 37)), (1.5, 0.5, 0.6)
    np.testing.assert_allclose(
        nc.curvature(image, "weighted_mean", scheme="classical", spacing=spacing),
        references.classical_weighted_mean(image, spacing),
    )
    np.testing.assert_allclose(
        nc.curvature(image, "weighted_mean", spacing=spacing),
        references.least_response(image, references.half_windows(spacing)) / 0.5**2,
        atol=1e-12,
    )


@pytest.mark.parametrize("scheme", PRINTED_FILTERS)
def test_linear_schemes_are_the_printed_filters(rng, scheme):
    image, (corner, side) = rng.random((21, 37)), PRINTED_FILTERS[scheme]
    taps = [[corner, side, corner], [side, -1, side], [corner, side, corner]]
    expected = ndimage.correlate(image, taps, mode="nearest")
    np.testing.assert_allclose(nc.curvature(image, "mean", scheme=scheme), expected, atol=1e-14)


@pytest.mark.parametrize("dtype", [np.uint8, np.int8])
def test_the_8_bit_table_gives_the_angle_deficit(rng, dtype):
    image = rng.integers(0, 256, (60, 70)).astype(dtype)
    image[:2, :2] = [[np.iinfo(dtype).min, np.iinfo(dtype).max]] * 2
    result = nc.curvature(image, "weighted_gaussian", spacing=(2, 1), intensity_scale=0.1)
    np.testing.assert_allclose(result, references.angle_deficit(image * 0.1, (2, 1)), atol=1e-6)


@pytest.mark.parametrize("spacing", [(0.5, 0.2), (1.5, 0.5, 0.6)])
def test_level_set_kinds_match_the_shape_operator(rng, spacing):
    image = rng.random((15, 18, 37)[-len(spacing) :])
    inner = (slice(6, -6),) * image.ndim
    principal = references.principal_curvatures(image, spacing)[inner]
    low, high = principal[..., 0], principal[..., -1]
    expected = {"level_set": (low + high) / 2}
    if image.ndim == 3:
        expected |= {
            "level_set_gaussian": low * high,
            "level_set_max": high,
            "level_set_min": low,
            "shape_index": 2 / np.pi * np.arctan((high + low) / (high - low)),
            "curvedness": np.sqrt((low**2 + high**2) / 2),
        }
    for kind, values in expected.items():
        np.testing.assert_allclose(nc.curvature(image, kind, spacing=spacing)[inner], values, 1e-6)


@pytest.mark.parametrize("radius", [8, 15, 40])
@pytest.mark.parametrize("spacing", [(1, 1), (3, 1), (1, 1, 1), (3, 1, 1)])
def test_level_set_is_one_over_the_radius_of_discs_and_balls(radius, spacing):
    distance = np.linalg.norm(coordinates(radius + 12, spacing), axis=0)
    edge = abs(distance - radius) < 0.5
    result = nc.curvature(smooth_edge(distance - radius), "level_set", spacing=spacing)
    error = result[edge] * distance[edge] - 1
    assert abs(error.mean()) < 0.005
    # At 3:1 this edge is one sample wide, and single pixels scatter by aliasing.
    assert abs(error).mean() < {(3, 1): 0.025, (3, 1, 1): 0.02}.get(spacing, 0.001)


def test_principal_curvatures_of_a_cylinder_and_a_torus():
    z, y, x = coordinates(45, (2, 1, 1))
    ring = np.hypot(y, x)
    tube = np.hypot(ring - 24, z)
    shapes = [(np.hypot(z, y), 0 * x), (tube, (ring - 24) / tube / ring)]
    for distance, along_tube in shapes:
        edge = abs(distance - 10) < 0.5
        measure = partial(nc.curvature, smooth_edge(distance - 10), spacing=(2, 1, 1))
        np.testing.assert_allclose(measure("level_set_max")[edge], 1 / distance[edge], 0.02)
        np.testing.assert_allclose(measure("level_set_min")[edge], along_tube[edge], atol=1e-3)


def test_signs_follow_the_table():
    y, x = np.mgrid[-3:4, -3:4] / 10
    assert nc.curvature(y**2 + x**2, "mean")[3, 3] > 0
    assert nc.curvature(np.exp(-(y**2) - x**2), "weighted_mean")[3, 3] < 0
    for kind in ("gaussian", "weighted_gaussian"):
        assert nc.curvature(y**2 + x**2, kind)[3, 3] > 0 > nc.curvature(y**2 - x**2, kind)[3, 3]


@pytest.mark.parametrize(("kind", "scheme", "ndim"), EVERY_MAP)
@pytest.mark.parametrize("sigma", [0, 1.2])
def test_every_chunking_and_thread_count_gives_the_same_bits(rng, kind, scheme, ndim, sigma):
    image = rng.integers(0, 5, (9, 100, 103) if ndim == 3 else (200, 203)).astype(np.float32)
    image[..., 47:52, 48] = np.nan
    measure = partial(nc.curvature, kind=kind, scheme=scheme, sigma=sigma)
    whole = measure(da.from_array(image, -1)).compute()
    np.testing.assert_array_equal(measure(da.from_array(image, (4, 49, 17)[-ndim:])), whole)
    with dask.config.set(num_workers=3):
        np.testing.assert_array_equal(measure(image), whole)


@pytest.mark.parametrize(("kind", "scheme", "ndim"), EVERY_MAP)
@pytest.mark.parametrize("sigma", [0, 1])
def test_a_missing_voxel_spoils_only_its_neighbours(rng, kind, scheme, ndim, sigma):
    image = rng.random((9,) * ndim, np.float32)
    image[(4,) * ndim] = np.inf
    spoiled = ~np.isfinite(nc.curvature(image, kind, scheme=scheme, sigma=sigma))
    assert spoiled.sum() == spoiled[(slice(3, 6),) * ndim].sum() == 3**ndim


@pytest.mark.parametrize(("kind", "scheme", "ndim"), EVERY_MAP)
def test_flat_regions_beside_a_step_give_zero(kind, scheme, ndim):
    image = np.full((20,) * ndim, 30000, np.uint16)
    image[(slice(8, 12),) * ndim] = 31000
    flat = ndimage.maximum_filter(image, 3) == ndimage.minimum_filter(image, 3)
    assert not nc.curvature(image, kind, scheme=scheme)[flat].any()


@pytest.mark.parametrize(("kind", "scheme", "ndim"), EVERY_MAP)
def test_results_are_in_the_unit_of_spacing(rng, kind, scheme, ndim):
    image = rng.random((8,) * ndim, np.float32)
    power = {"no unit": 0, "1/{unit}": 1, "intensity/{unit}²": 1, "1/{unit}²": 2}[KINDS[kind].unit]
    in_voxels, in_metres = (
        nc.curvature(image, kind, scheme=scheme, sigma=h, intensity_scale=h, spacing=[h] * ndim)
        for h in (1, 1e-7)
    )
    np.testing.assert_allclose(in_metres * 1e-7**power, in_voxels, rtol=1e-4, atol=1e-7)


def test_sigma_is_scipys_gaussian_in_physical_units(rng):
    image, grid = rng.random((5, 40, 300)), {"spacing": (2, 0.5, 0.25)}
    smooth = ndimage.gaussian_filter(image, (0.75, 3, 6), mode="nearest")
    np.testing.assert_allclose(
        nc.curvature(image, "total", sigma=1.5, **grid), nc.curvature(smooth, "total", **grid)
    )


def test_min_gradient_hides_weak_slopes():
    distance = np.hypot(*coordinates(30, (0.5, 0.5)))
    measure = partial(nc.curvature, distance**2, "level_set", spacing=(0.5, 0.5))
    hidden = measure(min_gradient=20)
    np.testing.assert_array_equal(hidden, np.where(2 * distance < 20, 0, measure()))


def test_planar_kinds_run_plane_by_plane(rng):
    image = rng.random((3, 12, 13))
    planes = [nc.curvature(plane, "mean", sigma=1) for plane in image]
    np.testing.assert_array_equal(nc.curvature(image, "mean", sigma=1), planes)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "mena"}, "kind must be one of 'level_set', .* got 'mena'"),
        ({"kind": "mean", "scheme": "half_window"}, "one of 'classical', .* got 'half_window'"),
        ({"kind": "total", "scheme": "classical"}, "has no schemes"),
        ({"kind": "shape_index"}, "only in 3D"),
        ({"kind": "total", "sigma": -1}, "sigma must be .* got -1"),
        ({"kind": "total", "sigma": 2, "spacing": (1e-7, 1e-7)}, "2e\\+07 voxels"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        nc.curvature(np.zeros((5, 5)), **arguments)
