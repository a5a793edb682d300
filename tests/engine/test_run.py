import threading

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from napari_curvature.engine.arrays import as_array
from napari_curvature.engine.grid import resolve_grid
from napari_curvature.engine.job import Job
from napari_curvature.engine.plans import MEMORY_SETTING
from napari_curvature.engine.regions import compute_region
from napari_curvature.engine.run import run


def dilation(halo):
    size = [2 * depth + 1 for depth in halo]
    return Job(lambda block: ndimage.maximum_filter(block, size, mode="nearest"), halo, 1)


@given(
    shape=st.tuples(st.integers(2, 9), st.integers(1, 20), st.integers(5, 30)),
    chunks=st.tuples(*[st.integers(2, 12)] * 3),
    halo=st.tuples(*[st.sampled_from([0, 1, 2, 11])] * 3),
    store=st.sampled_from(["dask", "zarr"]),
)
def test_lazy_equals_whole_for_any_chunks_and_halo(shape, chunks, halo, store):
    image = np.random.default_rng(0).random(shape)
    lazy = da.from_array(image, chunks) if store == "dask" else zarr.array(image, chunks=chunks)
    job = dilation(halo)
    result = run(job, resolve_grid(shape), as_array(lazy))
    assert isinstance(result, da.Array)
    np.testing.assert_array_equal(result.compute(), job.function(image))


@pytest.mark.parametrize("lazy", [False, True])
def test_axes_in_any_order_reach_the_function_as_zyx(rng, lazy):
    image = rng.random((12, 2, 9, 10))
    grid = resolve_grid(image.shape, "xtzy")
    result = run(dilation((0, 1, 2)), grid, da.from_array(image, 5) if lazy else image)
    np.testing.assert_array_equal(
        result, ndimage.maximum_filter(image, (5, 1, 1, 3), mode="nearest")
    )


@pytest.mark.parametrize("lazy", [False, True])
def test_companions_broadcast(rng, lazy):
    image, plane, gains = rng.random((3, 4, 20, 21)), rng.random((1, 1, 20, 21)), rng.random(3)
    gains = gains.reshape(3, 1, 1, 1)
    job = Job(lambda block, offset, gain: block * gain + offset, (1, 1, 1), 1)
    source = da.from_array(image, 6) if lazy else image
    result = run(job, resolve_grid(image.shape), source, plane, gains)
    np.testing.assert_array_equal(result, image * gains + plane)


@pytest.mark.parametrize("lazy", [False, True])
def test_blocks_keep_to_the_memory_budget(rng, lazy):
    image, sizes = rng.random((30, 60, 70)), []

    def record(block):
        sizes.append(block.nbytes)
        return block

    with dask.config.set({MEMORY_SETTING: "400kB"}):
        source = da.from_array(image, (1, -1, -1)) if lazy else image
        result = np.asarray(run(Job(record, (2, 2, 2), 6), resolve_grid(image.shape), source))
    np.testing.assert_array_equal(result, image)
    assert 8 * max(sizes) <= 400_000


def test_an_impossible_halo_is_refused_with_the_numbers():
    image = da.zeros((4000, 4000, 4000), chunks=500)
    with pytest.raises(ValueError, match=r"\(900, 900, 900\).*GiB.*384.00 MiB"):
        run(dilation((900, 900, 900)), resolve_grid(image.shape), image)


def test_a_result_larger_than_memory_is_refused_with_the_numbers():
    image = np.broadcast_to(np.uint8(0), (10**5, 10**4, 10**4))
    with pytest.raises(ValueError, match=r"needs 36.38 TiB.*dask or zarr"):
        run(dilation((1, 1, 1)), resolve_grid(image.shape), image)


def test_one_numpy_frame_is_shared_between_threads():
    both_arrived = threading.Barrier(2, timeout=20)

    def meet(block):
        both_arrived.wait()
        return block

    with dask.config.set(num_workers=2):
        assert run(Job(meet, (1, 1), 1), resolve_grid((400, 400)), np.ones((400, 400))).all()


def test_a_lazy_result_reads_only_the_frames_asked_for():
    read = []

    def load(block_id):
        read.append(block_id[0])
        return np.ones((1, 8, 8))

    image = da.map_blocks(load, chunks=((1,) * 5, (8, 8), (8,)), meta=np.empty((0, 0, 0)))
    result = run(dilation((1, 1)), resolve_grid(image.shape, "TYX"), image)
    assert read == []
    result[3].compute()
    assert set(read) == {3}


@given(
    shape=st.tuples(st.integers(2, 30), st.integers(2, 40), st.integers(5, 50)),
    chunks=st.tuples(*[st.integers(2, 20)] * 3),
    store=st.sampled_from(["numpy", "dask", "zarr"]),
    corner=st.tuples(*[st.floats(0, 0.99)] * 3),
)
def test_blocks_begin_on_the_jobs_lattice(shape, chunks, store, corner):
    """The job gives each voxel the sum of its cell, and gets a halo too small to mend a cut one."""
    image, steps = np.random.default_rng(0).integers(0, 99, shape).astype(float), (4, 8, 8)
    cells = np.ravel_multi_index(
        [at // n for at, n in zip(np.indices(shape), steps, strict=True)], shape
    )

    def sums(values, labels):
        return ndimage.sum_labels(values, labels, labels)

    job = Job(sums, (1, 1, 1), 1, exact=False, lattice=steps)
    stores = {
        "numpy": image,
        "dask": da.from_array(image, chunks),
        "zarr": zarr.array(image, chunks=chunks),
    }
    region = tuple(slice(int(at * n), n) for at, n in zip(corner, shape, strict=True))
    with dask.config.set({MEMORY_SETTING: "100kB"}):
        result = run(job, resolve_grid(shape), as_array(stores[store]), cells)
        np.testing.assert_array_equal(result, sums(image, cells))
        np.testing.assert_array_equal(compute_region(result, region), sums(image, cells)[region])
