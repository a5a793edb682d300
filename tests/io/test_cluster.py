import os

import dask.array as da
import numpy as np
import pytest
import references
from distributed import Client, LocalCluster

import napari_curvature as nc

# A killed worker's sockets are closed by the garbage collector.
pytestmark = pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")


@pytest.fixture(scope="module")
def client():
    options = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with (
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster, set_as_default=False) as c,
    ):
        yield c


@pytest.fixture
def stack(tmp_path, rng):
    noisy = rng.poisson(5 + 50 * references.blobs((8, 40, 44))).astype("u2")
    nc.save_stack(tmp_path / "in.ome.tif", noisy, axes="TYX")
    return nc.open_stack(tmp_path / "in.ome.tif")


def test_every_operation_gives_the_same_on_a_cluster(client, stack):
    mask = np.eye(40, 44, dtype=bool)
    for data, axes in ((stack.data, "TYX"), (stack.data.rechunk((4, 20, 44)), "ZYX")):
        for result in (
            nc.wmc_flow(data, 30, axes=axes),
            nc.curvature(data, "mean", sigma=1, axes=axes),
            nc.tc_denoise(data, axes=axes),
            nc.tc_inpaint(data, mask, axes=axes),
            nc.tc_segment(data, axes=axes),
        ):
            np.testing.assert_array_equal(client.compute(result).result(), result.compute())


@pytest.mark.parametrize("name", ["out.ome.zarr", "out.ome.tif"])
def test_a_save_survives_the_death_of_a_worker(client, stack, tmp_path, name):
    died = tmp_path / "died"

    def die_once(block, block_id):
        if block_id[0] == 6 and not died.exists():
            died.touch()
            os._exit(9)
        return block

    flowed = nc.wmc_flow(stack.data, axes="TYX")
    client.wait_for_workers(2)
    with client.as_current():
        nc.save_stack(tmp_path / name, da.map_blocks(die_once, flowed, meta=flowed._meta))
    assert died.exists()
    np.testing.assert_array_equal(nc.open_stack(tmp_path / name).data, flowed)
