import numpy as np
import pytest
from measuring.drawn_shapes import torus, torus_error
from skimage.measure import marching_cubes

import napari_curvature as nc
from napari_curvature.engine.grid import resolve_grid
from napari_curvature.measuring.meshes.function import measure_mesh
from napari_curvature.measuring.objects.tables import object_table

DISTANCE = np.linalg.norm(np.mgrid[-13:14, -13:14, -13:14] + 0.2, axis=0)


@pytest.mark.parametrize(
    ("flaws", "limit"), [({}, 0.005), ({"uneven": 0.35}, 0.01), ({"noise": 0.05}, 0.05)], ids=str
)
def test_a_torus(flaws, limit):
    vertices, faces, truth = torus(**flaws)
    table = nc.mesh_curvature(vertices, faces)
    assert torus_error(table.largest, table.smallest, truth) < limit
    assert (abs(table.curvature - truth.mean(axis=0)) < 2 * table.curvature_error).mean() > 0.9


def test_the_columns_are_those_of_a_3d_object_and_stairs_are_smoothed():
    vertices, faces, *_ = marching_cubes(DISTANCE < 12, 0.5)
    table = nc.mesh_curvature(vertices * 1e-7, faces, unit="m")
    assert list(table) == [*nc.curvature_points(DISTANCE < 6), "scale"]
    assert abs(table.curvature * 12e-7 - 1).mean() < 0.05


def test_flipped_faces_duplicates_and_strays_change_nothing(rng):
    vertices, faces, _ = torus(48, 20, noise=0.02)
    expected = nc.mesh_curvature(vertices, faces, sigma=1)
    flipped = np.where(rng.random((len(faces), 1)) < 0.7, faces[:, ::-1], faces)
    soup = np.vstack([rng.normal(vertices[flipped.ravel()], 1e-8), [[np.nan, 0, 0]]])
    triangles = np.arange(faces.size).reshape(-1, 3)
    table = nc.mesh_curvature(soup, np.vstack([triangles, triangles[:9], [[0, 0, 1]]]), sigma=1)
    np.testing.assert_allclose(table.curvature[:-1], expected.curvature[flipped.ravel()], atol=1e-4)
    assert table.weight.sum() == pytest.approx(expected.weight.sum())
    assert (table.label.iloc[-1], np.isnan(table.curvature.iloc[-1])) == (0, True)


@pytest.mark.parametrize("order", [1, -1])
def test_an_open_cap_is_right_up_to_its_border(order):
    vertices, faces, *_ = marching_cubes(DISTANCE[:10], 10.0)
    vertices = vertices - 12.8
    vertices *= 10 / np.linalg.norm(vertices, axis=1, keepdims=True)
    table = nc.mesh_curvature(vertices, faces[:, ::order], sigma=1.5)
    np.testing.assert_allclose(table[["largest", "smallest"]], 0.1, rtol=0.01)


def test_the_parts_of_a_mesh_as_objects():
    ring, ring_faces, _ = torus()
    ball, ball_faces, *_ = marching_cubes(DISTANCE, 10.0)
    parts = [(ring, ring_faces), (ball, ball_faces), (ball + 50, ball_faces[:900])]
    parts.append((np.eye(3) + 99, np.array([[0, 1, 2]])))
    starts = np.cumsum([0] + [len(points) for points, _ in parts])
    faces = np.vstack([own + start for (_, own), start in zip(parts, starts, strict=False)])
    objects = measure_mesh(np.vstack([points for points, _ in parts]), faces)
    table = object_table(objects, resolve_grid((9, 9, 9)), "um")
    assert table.touches_border.tolist() == [False, False, True, True]
    assert table.too_small.tolist() == [False, False, False, True]
    np.testing.assert_allclose(table.integrated_gaussian[:2], [0, 4 * np.pi], atol=1e-6)
    np.testing.assert_allclose(table.area[:2], [160 * np.pi**2, 400 * np.pi], rtol=0.01)
    np.testing.assert_allclose(table.volume[:2], [320 * np.pi**2, 4000 / 3 * np.pi], rtol=0.01)
    np.testing.assert_allclose(table.curvature_mean[1:3], 0.1, rtol=0.02)


@pytest.mark.parametrize(
    ("vertices", "faces", "message"),
    [
        (np.eye(2), [[0, 1, 1]], r"vertices must be \(n, 3\)"),
        (np.eye(3), [[0, 1, 2, 0]], r"faces must be \(m, 3\)"),
        (np.eye(3), [[1, 2, 3]], "count them from 0"),
        (np.eye(3) * np.nan, [[0, 1, 2]], "NaN"),
        (np.ones((3, 3)), [[0, 1, 2]], "no triangle with an area"),
    ],
)
def test_bad_meshes_are_named(vertices, faces, message):
    with pytest.raises(ValueError, match=message):
        nc.mesh_curvature(vertices, faces)
