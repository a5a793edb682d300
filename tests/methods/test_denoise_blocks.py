"""Volumes that are denoised in blocks: their seams, their memory, and the work in their halos."""

import math
import tracemalloc
from dataclasses import replace
from functools import partial

import dask
import dask.array as da
import numpy as np
import pytest
import references
import zarr

import napari_curvature as nc
from napari_curvature.engine.arrays import as_array
from napari_curvature.engine.blocks import blocks_of
from napari_curvature.engine.grid import resolve_grid
from napari_curvature.engine.lineage import derivation_of
from napari_curvature.engine.plans import MEMORY_SETTING
from napari_curvature.engine.regions import compute_region
from napari_curvature.engine.run import run
from napari_curvature.kernels import pieces

SHAPE = (40, 110, 125)
BLOBS = references.blobs(SHAPE)
PHOTONS = {"sharp": 5 + 300 * (BLOBS > 0.5), "dim": 0.1 + 2 * BLOBS}


def as_one_block(noisy, **options):
    job, grid, _, *companions = derivation_of(nc.tc_denoise(da.from_array(noisy, -1), **options))
    return partial(run, replace(job, halo=None), grid, noisy, *companions)


@pytest.mark.parametrize("scene", PHOTONS)
def test_cuts_along_every_axis_leave_no_seams(rng, scene):
    noisy = rng.poisson(PHOTONS[scene]).astype("u2")
    options, tolerance = {"spacing": (2, 1, 1)}, 0.02 * nc.estimate_noise(noisy).sigma
    whole = as_one_block(noisy, **options)()
    with dask.config.set({MEMORY_SETTING: "16MB"}):
        lazy = nc.tc_denoise(zarr.array(noisy), **options)
        assert min(lazy.numblocks) > 1
        np.testing.assert_allclose(lazy, whole, atol=tolerance, rtol=0)
        region = (slice(17, 19), slice(37, 70), slice(53, 123))
        found = compute_region(lazy, region)
    np.testing.assert_allclose(found, whole[region], atol=tolerance, rtol=0)


def test_pieces_change_no_bit(rng, monkeypatch):
    noisy = rng.poisson(PHOTONS["sharp"][:12, :50, :60])
    whole = nc.tc_denoise(noisy)
    monkeypatch.setattr(pieces, "_PIECE_VOXELS", 2**13)
    np.testing.assert_array_equal(nc.tc_denoise(noisy), whole)


def test_a_block_holds_no_more_arrays_than_it_declares(rng, monkeypatch):
    monkeypatch.setattr(pieces, "_PIECE_VOXELS", 2**14)
    noisy = rng.poisson(PHOTONS["dim"]).astype("u2")
    denoise = as_one_block(noisy)
    denoise()
    tracemalloc.start()
    denoise()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # The solver's padding adds a tenth on rows this short.
    assert peak < 1.15 * (denoise.args[0].work_arrays + 2) * 4 * noisy.size


@pytest.mark.parametrize("shape", [(200, 1000, 1000), (500, 2000, 2000)])
def test_a_third_of_a_large_volumes_work_is_halo(shape):
    unwritten = zarr.zeros(shape, chunks=(8, 500, 500), dtype="u2")
    sample = zarr.array(np.random.default_rng(0).poisson(10 + 50 * BLOBS))
    job, *_ = derivation_of(nc.tc_denoise(sample, spacing=(3, 1, 1)))
    lazy = run(job, resolve_grid(shape), as_array(unwritten))
    blocks = blocks_of(lazy.chunks, job.heavy_halo)
    solved = sum(math.prod(part.stop - part.start for part in block.outer) for block in blocks)
    assert 1 - math.prod(shape) / solved < 0.35


def test_under_half_of_what_a_movie_of_volumes_solves_is_halo(rng):
    shape = (50, 200, 1000, 1000)
    sample = zarr.array(rng.poisson(10 + 50 * BLOBS[:12, :64, :64], (9, 12, 64, 64)))
    job, grid, *_ = derivation_of(nc.tc_denoise(sample, axes="TZYX", spacing=(3, 1, 1)))
    unwritten = zarr.zeros(shape, chunks=(1, 8, 500, 500), dtype="u2")
    lazy = run(job, replace(grid, shape=shape), as_array(unwritten))
    blocks = blocks_of(lazy.chunks[1:], job.heavy_halo[1:])
    solved = sum(math.prod(part.stop - part.start for part in block.outer) for block in blocks)
    assert 1 - math.prod(shape[1:]) / solved < 0.5
