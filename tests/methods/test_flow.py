import itertools

import dask
import dask.array as da
import numpy as np
import pytest
import references
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import napari_curvature as nc
from napari_curvature.engine.plans import MEMORY_SETTING

SCHEMES = ["half_window", "classical"]


def test_matches_the_authors_own_program(data_folder):
    published = np.load(data_folder / "published-values.npz")
    for iterations in (1, 10):
        flowed = nc.wmc_flow(published["image"], iterations)
        np.testing.assert_allclose(flowed, published[f"flow_{iterations}"], atol=1e-3, rtol=0)


@pytest.mark.parametrize("spacing", [None, (1, 2.5), (1, 1, 1), (3, 1, 1), (1, 2, 1.3)])
def test_matches_the_slow_reference(rng, spacing):
    windows = references.half_windows(spacing) if spacing else references.paper_windows()
    expected = image = rng.random((7, 19, 37)[-windows[0].ndim :])
    for _ in range(3):
        expected = expected + 0.7 * references.least_response(expected, windows)
    np.testing.assert_allclose(nc.wmc_flow(image, 3, step=0.7, spacing=spacing), expected, 1e-11)


@pytest.mark.parametrize("shape", [(40, 41), (9, 20, 21)])
def test_ties_pick_a_least_response_and_favour_neither_dark_nor_bright(rng, shape):
    image = rng.integers(0, 4, shape)
    responses = references.window_responses(image, references.half_windows([1] * len(shape)))
    chosen = nc.curvature(image, "weighted_mean")
    np.testing.assert_allclose(abs(chosen), abs(responses).min(axis=0), atol=1e-5)
    assert abs(responses - chosen).min(axis=0).max() < 1e-5
    np.testing.assert_array_equal(nc.curvature(-image, "weighted_mean"), -chosen)


def test_classical_flow_shrinks_a_circle_at_the_analytic_rate():
    radius = np.hypot(*np.mgrid[-40:41, -40:41])
    flowed = nc.wmc_flow(radius, 20, scheme="classical")
    ring = (radius > 8) & (radius < 25)
    np.testing.assert_allclose(flowed[ring], np.sqrt(radius**2 + 2 * 20)[ring], rtol=2e-3)


@given(
    image=arrays(
        np.float32,
        array_shapes(min_dims=2, max_dims=3, max_side=9),
        elements=st.floats(-1e6, 1e6, width=32) | st.sampled_from([0.0, 1.0, 65535.0]),
    ),
    scheme=st.sampled_from(SCHEMES),
    depth=st.floats(0.2, 5),
)
def test_the_range_never_widens(image, scheme, depth):
    grid = {"axes": "ZYX"[-image.ndim :], "spacing": (depth, 1, 1)[: image.ndim]}
    flowed = nc.wmc_flow(image, 4, scheme=scheme, **grid)
    assert image.min() <= flowed.min() <= flowed.max() <= image.max()


@pytest.mark.parametrize("shape", [(200, 200), (20, 50, 50)])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_rounding_never_widens_the_range_of_a_two_level_image(rng, shape, scheme):
    image = np.where(rng.random(shape) < 0.8, np.float32(0), np.float32(-0.7))
    flowed = nc.wmc_flow(image, 2, scheme=scheme, spacing=(1.7, 1, 1.1)[: len(shape)])
    assert image.min() <= flowed.min() <= flowed.max() <= 0


@pytest.mark.parametrize("spacing", [(1, 1), (3, 1), (1, 1, 1), (3, 1, 1.2)])
def test_straight_step_edges_stay_exactly(spacing):
    position = np.indices((15,) * len(spacing)) - 7
    away_from_border = (slice(4, -4),) * len(spacing)
    for normal in itertools.product((-1, 0, 1), repeat=len(spacing)):
        edge = np.where(np.tensordot(normal, position, 1) > 0, 0.1, 1234.5).astype(np.float32)
        flowed = nc.wmc_flow(edge, 3, spacing=spacing)
        np.testing.assert_array_equal(flowed[away_from_border], edge[away_from_border])


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("shape", "iterations"), [((230, 251), 30), ((9, 120, 131), 13)])
def test_every_chunking_and_thread_count_gives_the_same_bits(rng, scheme, shape, iterations):
    image = rng.integers(0, 6, shape).astype(np.float32)
    image.flat[5000] = np.nan
    with dask.config.set(num_workers=1):
        whole = image
        for _ in range(iterations):
            whole = nc.wmc_flow(whole, 1, scheme=scheme)
    for chunks in (7, 100, -1):
        lazy = nc.wmc_flow(da.from_array(image, chunks), iterations, scheme=scheme)
        np.testing.assert_array_equal(lazy, whole)
    for settings in ({"num_workers": 2}, {"num_workers": 5}, {MEMORY_SETTING: "600kB"}):
        with dask.config.set(settings):
            np.testing.assert_array_equal(nc.wmc_flow(image, iterations, scheme=scheme), whole)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("unit", [0.1, 1e-7])
def test_the_unit_of_length_does_not_matter(rng, scheme, unit):
    image = rng.random((6, 12, 13), np.float32)
    np.testing.assert_array_equal(
        nc.wmc_flow(image, scheme=scheme, spacing=(3 * unit, unit, unit)),
        nc.wmc_flow(image, scheme=scheme, spacing=(3, 1, 1)),
    )


def test_no_iterations_give_a_copy(rng):
    image = rng.random((5, 6))
    flowed = nc.wmc_flow(image, 0)
    np.testing.assert_array_equal(flowed, image)
    assert not np.shares_memory(flowed, image)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"iterations": -1}, "iterations must be 0 or more, got -1"),
        ({"iterations": 2.5}, "iterations must be a whole number, got 2.5"),
        ({"step": 1.5}, "step must be .* at most 1, got 1.5"),
        ({"scheme": "half"}, "scheme must be one of 'half_window', 'classical', got 'half'"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        nc.wmc_flow(np.zeros((5, 5)), **arguments)
