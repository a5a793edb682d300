import dask.array as da
import numpy as np
import pandas as pd
import pytest
from measuring.drawn_forms import rod

import napari_curvature as nc
from napari_curvature.cli.main import main
from napari_curvature.engine.progress import Cancelled, Monitor, monitored
from napari_curvature.engine.remarks import collected_remarks

FORMS = [nc.wall_curvature, nc.sheet_curvature, nc.midline_curvature]


@pytest.mark.parametrize("radius", [30, 60, 120])
@pytest.mark.parametrize("angle", [0.3, 2.0, 4.4])
def test_a_rod_is_measured_from_pole_to_pole_without_hooks(radius, angle):
    found = nc.midline_curvature(rod(radius, angle)[0], spacing=(0.1, 0.1))
    (row,) = found.table.itertuples()
    assert (row.curvature_mean, row.curvature_max) == pytest.approx([10 / radius] * 2, rel=0.03)
    chord = 0.2 * radius * np.sin(40 / radius)
    assert (row.length, row.width, row.end_to_end) == pytest.approx((8, 1.1, chord), rel=0.02)


def test_a_worm_with_blunt_ends_has_both_signs():
    y, x = np.mgrid[:60, :170]
    slope = 10 / 18 * np.cos(x / 18)
    worm = (abs(y - 30 - 10 * np.sin(x / 18)) < 4 * np.hypot(1, slope)) & (abs(x - 85) < 80)
    points = nc.midline_curvature(worm).points
    true = 10 / 18**2 * np.sin(points.x / 18) / (1 + (10 / 18 * np.cos(points.x / 18)) ** 2) ** 1.5
    rightward = np.sign(points.x.iloc[-1] - points.x.iloc[0])
    misses = abs(points.curvature - rightward * true)
    # Near a pole the line goes on as it bends, which the error bars must own up to.
    assert misses[abs(points.x - 85) < 60].max() < 0.005
    assert (misses < 2 * points.curvature_error).mean() > 0.9
    assert abs(points.y - 30 - 10 * np.sin(points.x / 18)).max() < 1


def test_a_rod_in_3d():
    mask = rod(40, 0.4, (20, 30, 20), 50, 9, (40, 60, 40))[0][::2]
    row = nc.midline_curvature(mask, spacing=(2, 1, 1)).table.iloc[0]
    assert (row.curvature_mean, row.length, row.width) == pytest.approx((1 / 40, 50, 9), rel=0.06)


def test_round_and_branched_objects_are_flagged():
    labels = np.zeros((70, 120), int)
    labels[np.hypot(*np.mgrid[-20:50, -20:100]) < 12] = 1
    labels[10:17, 45:115] = labels[10:45, 75:82] = 2
    labels[55:62, 10:90], labels[66, 100] = 3, 4
    with collected_remarks() as remarks:
        table = nc.midline_curvature(labels).table
    flags = table[["too_round", "branched", "too_small"]].to_numpy()
    assert flags.tolist() == [[1, 0, 0], [0, 1, 0], [0, 0, 0], [0, 0, 1]]
    assert table.curvature_mean.isna().tolist() == [True, False, False, True]
    assert ("too_round" in remarks[0], "branched" in remarks[1]) == (True, True)


def test_the_head_stays_the_head_while_a_rod_turns_all_the_way():
    masks, ends = zip(*(rod(50, 0.3 + 0.7 * turn) for turn in range(9)), strict=True)
    found = nc.midline_curvature(da.from_array(np.array(masks, "u1")), axes="TYX")
    heads = found.points.groupby("frame")[["y", "x"]].first().to_numpy()
    assert np.linalg.norm(heads - np.array(ends)[:, 0], axis=1).max() < 7
    assert found.points.curvature.gt(0).nunique() == 1
    assert not found.table.head_unsure.any()
    with pytest.warns(UserWarning, match="head_unsure"):
        nc.midline_curvature(np.array([masks[0], rod(50, 1.87)[0]]), axes="TYX")


@pytest.mark.parametrize("function", FORMS)
@pytest.mark.parametrize("shape", [(20, 30), (6, 12, 14)])
def test_empty_full_and_speckled_labels_give_tables(function, shape, rng):
    speckled = rng.integers(0, 4, shape).repeat(2, -1)
    with collected_remarks():
        results = [
            function(one) for one in (0 * speckled, 1 + 0 * speckled, speckled.astype(">f4"))
        ]
    assert not len(results[0].table)
    assert not len(results[0].points)
    assert len({tuple(result.table.dtypes.items()) for result in results}) == 1
    with pytest.raises(ValueError, match="raw image"):
        function(rng.integers(1, 200, (40, 40)))


@pytest.mark.parametrize("function", FORMS)
def test_cancel_is_heard(function):
    monitor = Monitor(lambda done: done > 0.1 and monitor.cancel())
    with monitored(monitor), pytest.raises(Cancelled):
        function(np.array([rod(50)[0] * (1 + np.tri(100, dtype=int))] * 2), axes="TYX")


@pytest.mark.parametrize("command", ["walls", "sheets", "midlines"])
def test_the_command_saves_what_the_function_gives(command, tmp_path):
    labels = np.maximum(rod(50)[0], 2 * rod(50, centre=(57, 50))[0]).astype("u1")
    stack = nc.Stack(labels, "YX", (0.5, 0.5), "um")
    nc.save_stack(tmp_path / "in.ome.tif", stack)
    flags = ["--points", "--figure", "--outlines", str(tmp_path / "out.zip"), "--quiet"]
    assert main([command, str(tmp_path / "in.ome.tif"), str(tmp_path / "out.csv"), *flags]) == 0
    with collected_remarks():
        found = getattr(nc, f"{command[:-1]}_curvature")(stack)
    saved = pd.read_csv(tmp_path / "out_points.csv")
    np.testing.assert_allclose(saved.curvature, found.points.curvature, rtol=1e-5)
    assert (tmp_path / "out.png").exists()
    assert (tmp_path / "out.zip").exists()
