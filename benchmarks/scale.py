"""File to file through the command line, on data that a laptop cannot hold."""

import contextlib
import math
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import dask.array as da
import psutil

import napari_curvature as nc
from benchmarks.common import blobs, noisy, table
from napari_curvature.engine.lineage import derivation_of

SHAPES = {
    "Volume": ("ZYX", [(200, 1000, 1000), (500, 2000, 2000)]),
    "Time-lapse": ("TYX", [(95, 2048, 2048), (954, 2048, 2048)]),
}
COMMAND = "import sys; from napari_curvature.cli.main import main; sys.exit(main())"
COMMANDS = [["flow", "--iterations", "10"], ["denoise"]]


def write_stack(path, axes, shape):
    tile = (20 * noisy(blobs((25, 256, 256)), 15) + 1000).astype("u2")
    repeats = [-(-length // size) for length, size in zip(shape, tile.shape, strict=True)]
    tiled = da.tile(da.from_array(tile), repeats)[tuple(map(slice, shape))]
    spacing = (3, 1, 1) if "Z" in axes else None
    nc.save_stack(path, tiled.rechunk((25, 256, -1)), axes=axes, spacing=spacing)


def measure(arguments):
    """Seconds and peak resident gigabytes, with any workers."""
    start, peak = time.perf_counter(), 0
    with subprocess.Popen(
        [sys.executable, "-c", COMMAND, *map(str, arguments), "--quiet"]
    ) as process:
        watched = psutil.Process(process.pid)
        while process.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                family = [watched, *watched.children(recursive=True)]
                peak = max(peak, sum(one.memory_info().rss for one in family))
            time.sleep(0.02)
    if process.returncode:
        raise RuntimeError(f"{arguments} failed")
    return time.perf_counter() - start, peak / 1e9


def halo_share(command, source):
    """Of the voxels that go through the model, or through a flow's first iteration."""
    result = {"flow": nc.wmc_flow, "denoise": nc.tc_denoise}[command](nc.open_stack(source)).data
    job, grid, *_ = derivation_of(result)
    chunks = [result.chunks[dim] for dim in grid.dims]
    # Frames of a halo in time are compared, not solved.
    halo = [
        depth * (grid.axes[dim] != "T")
        for dim, depth in zip(grid.dims, job.heavy_halo or job.halo, strict=True)
    ]
    solved = math.prod(
        1 + 2 * depth * (len(sizes) - 1) / sum(sizes)
        for sizes, depth in zip(chunks, halo, strict=True)
    )
    return 1 - 1 / solved


def rows(folder):
    source, target = folder / "in.ome.tif", folder / "out.ome.zarr"
    for name, (axes, shapes) in SHAPES.items():
        small = {}
        for shape in shapes:
            write_stack(source, axes, shape)
            size = source.stat().st_size / 1e9
            for command, *flags in COMMANDS:
                took, peak = measure([command, source, target, *flags])
                yield (
                    f"{name}, {size:.1f} GB",
                    f"`{command}`",
                    f"{took:.0f}",
                    peak,
                    f"{halo_share(command, source):.1%}",
                    took / small.setdefault(command, took),
                )
                shutil.rmtree(target)
            source.unlink()


def main(data):
    with tempfile.TemporaryDirectory() as folder:
        header = [
            "uint16 TIFF to OME-Zarr",
            "Command",
            "Seconds",
            "Peak GB",
            "Halo",
            "Time over the small one's",
        ]
        table("Large stacks", header, rows(Path(folder)))
