"""Compiling the kernels ahead of their first use, by running each operation on small images."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import napari_curvature as nc
from napari_curvature.engine.remarks import collected_remarks
from napari_curvature.methods.maps.kinds import KINDS


def warm_up(say: Callable[[str], None]) -> int:
    """For integer and float32 images. Those of float64 compile a little more on first use."""
    for shape in ((96, 96), (24, 64, 64)):
        say(f"Compiling for {len(shape)}D images...")
        with collected_remarks():
            for call in _calls(shape):
                call()
    say("Done. The compiled code is cached, in NUMBA_CACHE_DIR if that is set.")
    return 0


def _calls(shape: tuple[int, ...]) -> Iterator[Callable[[], Any]]:
    offsets = np.indices(shape).T - np.array(shape) / 2
    radius = np.linalg.norm(offsets / np.array(shape) * 3, axis=-1).T
    random = np.random.default_rng(0)
    body = random.poisson(20 + 200 * (radius < 1)).astype(np.uint16)
    rim = random.poisson(20 + 200 * (abs(radius - 1) < 0.08)).astype(np.uint16)
    yield from (partial(run, body) for run in (nc.wmc_flow, nc.tc_denoise, nc.tc_segment))
    yield partial(nc.tc_inpaint, body, abs(radius - 1) < 0.05)
    yield partial(
        nc.tc_denoise, np.stack([body] * 3), axes="T" + "ZYX"[-body.ndim :], remove_hot_pixels=True
    )
    yield partial(nc.area_smooth, body, 1)
    for name, kind in KINDS.items():
        if len(shape) in kind.dimensions:
            yield from (partial(nc.curvature, body, name, sigma=sigma) for sigma in (0, 1))
    yield partial(nc.trace_filaments, rim)
    yield partial(nc.wall_curvature, 1 + (radius < 1), image=rim, background=0)
    yield partial(nc.sheet_curvature, abs(radius - 1) < 0.15)
    yield partial(nc.track_cells, np.stack([radius < 1] * 2))
    yield partial(nc.segment_cells, body, stain="whole")
    yield lambda: nc.segment_cells(body, model=nc.learn_cells(body, radius < 1))
    for image in (body, rim):
        yield partial(nc.segment_cells, image)
        yield partial(nc.measure_curvature, (radius < 1).astype(np.uint32), image=image)
