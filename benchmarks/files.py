"""Whole jobs from file to file, beside their plain parts in the same run."""

import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
import tifffile
import zarr
from scipy import ndimage

import napari_curvature as nc
from benchmarks.common import blobs, in_turn, noisy, table
from benchmarks.scale import COMMAND, measure, write_stack

VOLUME = (100, 1000, 1000)
FRAMES = (10, 100)


def plain_tiff(source, target):
    tifffile.imwrite(target, nc.wmc_flow(tifffile.imread(source), spacing=(3, 1, 1)))
    # Ours, too, makes sure that the pixels are on the disk.
    with target.open("r+b") as file:
        os.fsync(file.fileno())


def plain_zarr(source, target):
    result = nc.wmc_flow(zarr.open_array(source / "0")[...], spacing=(3, 1, 1))
    zarr.create_array(target, data=result, overwrite=True)


def flow(folder):
    for ending, plain in ((".ome.tif", plain_tiff), (".ome.zarr", plain_zarr)):
        source, ours, theirs = (folder / f"{name}{ending}" for name in ("in", "ours", "plain"))
        write_stack(source, "ZYX", VOLUME)

        def streamed(source=source, ours=ours):
            nc.save_stack(ours, nc.wmc_flow(nc.open_stack(source)), overwrite=True)

        own, parts = in_turn(streamed, partial(plain, source, theirs))
        yield f"`{ending}`", own, parts, own / parts


def first_command(folder):
    nc.save_stack(folder / "small.tif", (20 * noisy(blobs((512, 512)), 15) + 1000).astype("u2"))

    def run(name, cache):
        start = time.perf_counter()
        arguments = [name, folder / "small.tif", folder / "out.tif", "--overwrite", "--quiet"]
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        subprocess.run([sys.executable, "-c", COMMAND, *arguments], env=environment, check=True)
        return time.perf_counter() - start

    for name in ("flow", "denoise", "cells"):
        with tempfile.TemporaryDirectory() as cache:
            first, later = run(name, cache), run(name, cache)
        yield f"`{name}`", first, later, first / later


def write_movie(path, frames):
    """100 nuclei that each circle their own place."""
    y, x = np.indices((512, 512))

    def frame(block_id):
        turn = block_id[0] / 3 + y // 51 + x // 51
        inside = np.hypot(y % 51 - 25 - 4 * np.sin(turn), x % 51 - 25 - 4 * np.cos(turn)) < 14
        light = 10 + 40 * ndimage.gaussian_filter(1.0 * inside, 1.2)
        return np.random.default_rng(block_id[0]).poisson(light).astype("u2")[None]

    movie = da.map_blocks(
        frame, chunks=((1,) * frames, (512,), (512,)), meta=np.empty((0,) * 3, "u2")
    )
    nc.save_stack(path, movie, axes="TYX", overwrite=True)


def whole_way(folder):
    raw, clean, results = folder / "movie.tif", folder / "clean.ome.zarr", folder / "tables"
    for where, flags in (("Threads", []), ("A local cluster of two", ["--workers", "2"])):
        small = None
        for frames in FRAMES:
            write_movie(raw, frames)
            steps = [
                ["denoise", raw, clean],
                ["measure", clean, results, "--find-cells", "--image", raw],
            ]
            times, peaks = zip(*(measure([*step, *flags]) for step in steps), strict=True)
            small = small or math.fsum(times)
            yield where, frames, sum(times), max(peaks), sum(times) / small
            shutil.rmtree(clean)
            shutil.rmtree(results)


def main(data):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        header = ["Format", "Seconds", "Plain read, job and write", "Ratio"]
        table(f"Flow on a {VOLUME} volume, file to file", header, flow(folder))
        header = ["Command on 512²", "First (s)", "Later (s)", "Ratio"]
        table("The first command after installing", header, first_command(folder))
        header = ["On", "Frames of 512²", "Seconds", "Peak GB", "Time over the short one's"]
        table("Denoise, find cells, track and measure", header, whole_way(folder))
