"""Each operation beside its fastest peer: public functions, warm, on all cores."""

import os
import subprocess
import sys
import tempfile
import time
import timeit
import tracemalloc
from functools import partial

import bm3d
import cv2
import dask
import numpy as np
import SimpleITK
from skimage.restoration import denoise_tv_chambolle, inpaint_biharmonic
from skimage.segmentation import chan_vese

import napari_curvature as nc
from benchmarks import formulas
from benchmarks.common import blobs, in_turn, noisy, psnr, seconds, table
from napari_curvature.kernels.half_window import half_window_step
from napari_curvature.kernels.padding import interior

SHAPES = {"2048²": (2048, 2048), "64x256x256": (64, 256, 256)}


def main(data):
    truths = {name: blobs(shape) for name, shape in SHAPES.items()}
    images = {name: noisy(truth, 20) for name, truth in truths.items()}
    large = np.tile(images["2048²"], (2, 2))
    target = large.copy()
    copy_rate = 2 * large.nbytes / seconds(partial(np.copyto, target, large))
    print(f"Memory copy on one thread: {copy_rate / 1e9:.1f} GB/s, read and written")
    header = ["Work", "ms", "Peer", "Peer ms", "Times faster", "Share of copy rate"]
    cases = [*flows(images), *maps(images, large), *restorations(images, truths)]
    table("Speed", header, (compare(*case, copy_rate) for case in cases), digits=1)
    header = ["Work", "All threads over one", "uint16 time over float32"]
    table("Threads and types", header, threads_and_types(images))
    header = ["Flow on one thread", "Whole call", "Bare loop, in the cache", "Share"]
    table("Nanoseconds for eight voxels and one iteration", header, flow_limit(images))
    table("Start-up", ["Work", "Seconds"], start_up(), digits=1)


def compare(name, image, ours, peer_name, peer, copy_rate):
    own, other = seconds(partial(ours, image)), seconds(partial(peer, image))
    # As if each pixel were read once and its float32 result written once.
    share = (image.nbytes + 4 * image.size) / own / copy_rate
    return name, 1000 * own, peer_name, 1000 * other, other / own, f"{share:.1%}"


def flows(images):
    for (name, image), count in zip(images.items(), (20, 10), strict=True):
        held = SimpleITK.GetImageFromArray(image)
        ours = partial(nc.wmc_flow, iterations=count)

        def peer(_, held=held, count=count):
            return SimpleITK.CurvatureFlow(held, 0.05, count)

        yield f"Flow, {name}, {count} iterations", image, ours, "SimpleITK `CurvatureFlow`", peer


def flow_limit(images):
    for (name, image), small in zip(images.items(), ((98, 1026), (10, 50, 258)), strict=True):
        padded = noisy(np.zeros(small), 1)
        loop = partial(half_window_step, padded, padded.copy(), [1] * image.ndim, 1)
        with dask.config.set(num_workers=1):
            # Equally long runs get the same share of a busy machine.
            calls = 10 * image.size // interior(padded).size
            works = partial(nc.wmc_flow, image, 10), partial(timeit.timeit, loop, number=calls)
            whole, bare = in_turn(*works, rounds=20)
        whole, bare = 8e9 * whole / (10 * image.size), 8e9 * bare / (calls * interior(padded).size)
        yield name, whole, bare, bare / whole


def maps(images, large):
    kernel = np.array([[1, 1, 1], [1, -8, 1], [1, 1, 1]], "f4") / 8
    ours = partial(nc.curvature, kind="mean", scheme="linear2")
    peer = partial(cv2.filter2D, ddepth=-1, kernel=kernel, borderType=cv2.BORDER_REPLICATE)
    yield "Linear mean curvature, 4096²", large, ours, "OpenCV `filter2D`", peer
    for name, image in images.items():
        kinds = ["level_set", "total", "weighted_mean"] + ["mean", "gaussian"] * (image.ndim == 2)
        for kind in kinds:
            ours = partial(nc.curvature, kind=kind)
            yield f"`{kind}`, {name}", image, ours, "NumPy and SciPy", getattr(formulas, kind)
        ours, peer = (
            partial(nc.curvature, kind="level_set", sigma=2),
            partial(formulas.level_set, sigma=2),
        )
        yield f"`level_set`, sigma 2, {name}", image, ours, "NumPy and SciPy", peer
    ours = partial(nc.curvature, kind="weighted_gaussian")
    yield "Angle deficit, 2048²", images["2048²"], ours, "NumPy", formulas.angle_deficit
    frame = large[:2160, :3840].clip(0, 255).astype("u1")
    yield "Angle deficit, 8-bit 4K", frame, ours, "NumPy", formulas.angle_deficit


def restorations(images, truths):
    for name, image in images.items():
        corner = np.s_[..., :200, :200]
        weight = max(
            (10, 14, 20, 28, 40),
            key=lambda w: psnr(denoise_tv_chambolle(image[corner], w), truths[name][corner]),
        )
        ours, peer = partial(nc.tc_denoise, noise=20), partial(denoise_tv_chambolle, weight=weight)
        own, other = (psnr(method(image), truths[name]) for method in (ours, peer))
        yield (
            f"Denoise, {name} ({own:.1f} dB)",
            image,
            ours,
            f"`denoise_tv_chambolle` ({other:.1f} dB)",
            peer,
        )
    image = images["2048²"]
    yield (
        "Denoise, automatic, 512²",
        image[:512, :512].copy(),
        nc.tc_denoise,
        "`bm3d`",
        partial(bm3d.bm3d, sigma_psd=20),
    )
    y, x = np.indices(image.shape)
    masks = {"at random": np.random.default_rng(0).random(image.shape) < 0.2}
    masks["in lines"] = ((y + x // 3) % 38 < 4) | (x % 38 < 4)
    for name, mask in masks.items():
        ours, peer = partial(nc.tc_inpaint, mask=mask), partial(inpaint_biharmonic, mask=mask)
        own, other = (peak_megabytes(partial(method, truths["2048²"])) for method in (ours, peer))
        yield (
            f"Inpaint, 2048², 20% {name} ({own} MB)",
            truths["2048²"],
            ours,
            f"`inpaint_biharmonic` ({other} MB)",
            peer,
        )
    yield "Segment, 1024²", image[:1024, :1024].copy(), nc.tc_segment, "`chan_vese`", chan_vese


def peak_megabytes(work):
    """Of NumPy's arrays. A peer's sparse solver holds more that is not counted."""
    work()
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak // 10**6


def threads_and_types(images):
    operations = {
        "Flow": partial(nc.wmc_flow, iterations=10),
        "`level_set`": partial(nc.curvature, kind="level_set"),
        "Denoise": partial(nc.tc_denoise, noise=20),
    }
    for name, image in images.items():
        integers = image.clip(0).astype("u2")
        for title, operation in operations.items():
            usual = seconds(partial(operation, image))
            with dask.config.set(num_workers=1):
                alone = seconds(partial(operation, image))
            yield f"{title}, {name}", alone / usual, seconds(partial(operation, integers)) / usual


def start_up():
    def fresh(code, **environment):
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", code], env=os.environ | environment, check=True)
        return time.perf_counter() - start

    yield (
        "Python, and importing the package",
        min(fresh("import napari_curvature") for _ in range(3)),
    )
    loading = "from napari_curvature import wmc_flow"
    yield "That, and loading dask and numba on first use", min(fresh(loading) for _ in range(3))
    setup = "import numpy as np, napari_curvature as nc; u = np.random.rand(8, 64, 64).astype('f4')"
    calls = ["curvature(u, 'level_set', sigma=1)", "wmc_flow(u)", "tc_denoise(u)", "tc_segment(u)"]
    for call in [*calls, "tc_inpaint(u, u > 0.9)", "area_smooth(u, 1)"]:
        with tempfile.TemporaryDirectory() as cache:
            name = call.partition("(")[0]
            yield (
                f"All that, and `{name}` with an empty cache",
                fresh(f"{setup}; nc.{call}", NUMBA_CACHE_DIR=cache),
            )
