import tracemalloc

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from measuring.drawn_cells import nuclei_field
from skimage.measure import label

import napari_curvature as nc
from napari_curvature.engine.grid import resolve_grid
from napari_curvature.engine.plans import MEMORY_SETTING
from napari_curvature.measuring.frames import Frame
from napari_curvature.measuring.masks.parts import Parts


class Tiled:
    """A stored frame that repeats one tile, and notes its largest read."""

    def __init__(self, tile, side):
        self.tile, self.shape, self.chunks = tile, (side, side), (512, 512)
        self.ndim, self.dtype, self.largest = 2, tile.dtype, 0

    def __getitem__(self, region):
        rows, columns = (
            np.arange(*part.indices(self.shape[0])) % len(self.tile) for part in region
        )
        self.largest = max(self.largest, len(rows) * len(columns))
        return self.tile[rows][:, columns]


@pytest.mark.parametrize("shape", [(70, 90), (20, 25, 33)])
def test_parts_are_numbered_alike_across_blocks(rng, shape):
    values = rng.choice(
        [0, 3, 8], shape, p=[0.3, 0.35, 0.35] if len(shape) == 2 else [0.8, 0.1, 0.1]
    )
    with dask.config.set({MEMORY_SETTING: "20kB"}):
        parts = Parts(Frame(values, resolve_grid(shape), ()))
    whole = parts[tuple(slice(0, length) for length in shape)]
    np.testing.assert_array_equal(whole, label(values))
    np.testing.assert_array_equal(parts.sources[whole], values)


@pytest.mark.parametrize("split", [False, True])
def test_a_frame_read_in_parts_gives_the_same_table(split):
    labels, image = (np.roll(array, 25, (0, 1))[:600, :200] for array in nuclei_field(640))
    whole = nc.measure_curvature(labels, image=image, split=split)
    with dask.config.set({MEMORY_SETTING: "1MB"}):
        lazy = [da.from_array(array, 150) for array in (labels, image)]
        parts = nc.measure_curvature(lazy[0], image=lazy[1], split=split)
    pd.testing.assert_frame_equal(parts, whole, rtol=1e-3, atol=1e-5)


def test_memory_does_not_follow_the_size_of_the_frame():
    tile = 255 * (np.hypot(*np.indices((1024, 1024)) - 290) < 20)
    nc.measure_curvature(tile, split=True)
    frame = Tiled(tile, 4096)
    tracemalloc.start()
    with dask.config.set({MEMORY_SETTING: "8MB", "num_workers": 1}):
        table = nc.measure_curvature(frame, split=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert list(table.curvature_mean) == pytest.approx([1 / 20] * 16, rel=0.02)
    assert peak < 4096**2 * 8 / 8
    assert frame.largest < 4096**2 / 50
