import struct
import zipfile

import meshio
import numpy as np
import pytest
import roifile

import napari_curvature as nc
from napari_curvature.io.drawn.meshes import read_mesh, save_mesh
from napari_curvature.io.drawn.rois import Roi, planes_of, read_rois, save_rois
from napari_curvature.recipes.drawn import measure_rois

TRIANGLE = np.array([[0.25, 1.5], [8, 2], [3, 9.75]])


@pytest.mark.parametrize("ending", [".ply", ".vtk"])
def test_a_ball_is_saved_in_xyz_facing_outward_with_its_values(tmp_path, ending):
    z, y, x = np.mgrid[:14, :30, :40]
    ball = 5 * ((2 * z - 13) ** 2 + (y - 14) ** 2 + (x - 22) ** 2 < 100)
    stack = nc.Stack(np.array([ball * 0, ball]), "TZYX", (1, 0.5, 0.5), "um")
    path = nc.save_outlines(tmp_path / f"ball{ending}", stack)
    mesh = meshio.read(path)
    np.testing.assert_allclose(mesh.points.mean(axis=0), (11, 7, 6.5), atol=0.05)
    volume = np.linalg.det(mesh.points[mesh.cells_dict["triangle"]]).sum() / 6
    assert volume == pytest.approx(4 / 3 * np.pi * 125, rel=0.05)
    vertices, _, values = read_mesh(path)
    points = nc.curvature_points(stack)
    np.testing.assert_array_equal(vertices, points[["z", "y", "x"]])
    for name in ("label", "frame", "curvature", "gaussian"):
        np.testing.assert_array_equal(values[name], points[name])
    with pytest.raises(FileExistsError):
        nc.save_outlines(path, stack)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("ending", [".ply", ".vtk"])
def test_names_cannot_break_a_meshs_header(tmp_path, ending):
    values = {"a b\nend_header": [1.0, 2, np.nan], "x": [True, False, True], "µ": [2**40, 0, 1]}
    found = read_mesh(save_mesh(tmp_path / f"m{ending}", np.eye(3), [[0, 1, 2]], values)).values
    assert list(found) == ["a_b_end_header", "x_", "_"]
    np.testing.assert_array_equal(list(found.values()), list(values.values()))


def test_obj_quads_and_stl_text(tmp_path):
    (tmp_path / "a.obj").write_text("v 0 0 7\nv 1 0 7\nv 1 2 7\nv 0 2 7\nf 1 2 3 4\n")
    vertices, faces, _ = read_mesh(tmp_path / "a.obj")
    assert (vertices[2].tolist(), faces.tolist()) == ([7, 2, 1], [[0, 1, 2], [0, 2, 3]])
    corners = "vertex 0 0 7\nvertex 1 0 7\nvertex 1 2 7\n"
    facet = f"facet normal 0 0 1\nouter loop\n{corners}endloop\nendfacet\n"
    (tmp_path / "a.STL").write_text(f"solid a\n{facet}endsolid a\n")
    vertices, faces, _ = read_mesh(tmp_path / "a.STL")
    assert vertices[faces[0]].tolist() == [[7, 0, 0], [7, 0, 1], [7, 2, 1]]


@pytest.mark.parametrize("ending", [".ply", ".vtk", ".zip"])
@pytest.mark.parametrize("share", [0, 0.25, 0.8])
def test_a_file_that_is_cut_short_is_named(tmp_path, ending, share):
    path = tmp_path / f"cut{ending}"
    if ending == ".zip":
        save_rois(path, [Roi(TRIANGLE, "polygon", {}, "a")])
    else:
        save_mesh(path, np.eye(3), [[0, 1, 2]], {})
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match=path.name):
        (read_rois if ending == ".zip" else read_mesh)(path)


def test_outlines_lie_on_imagejs_pixels_in_their_frames(tmp_path):
    y, x = np.mgrid[:50, :70]
    movie = np.zeros((3, 50, 70), int)
    movie[2] = 4 * (np.hypot(y - 20, x - 30) < 12) + 9 * (np.hypot(y - 25, x - 68) < 12)
    path = nc.save_outlines(tmp_path / "cells.zip", movie, axes="TYX", spacing=(0.3, 0.3))
    whole, cut = roifile.roiread(path)
    assert (whole.name, whole.position, whole.t_position) == ("label_4-frame_2", 3, 3)
    assert (whole.roitype.name, cut.roitype.name) == ("POLYGON", "POLYLINE")
    np.testing.assert_allclose(whole.coordinates().mean(axis=0), (30.5, 20.5), atol=0.02)
    points = nc.curvature_points(movie, axes="TYX", spacing=(0.3, 0.3))
    for roi, (_, own) in zip(read_rois(path), points.groupby("label"), strict=True):
        np.testing.assert_allclose(roi.points, own[["y", "x"]] / 0.3, atol=1e-4)
        assert roi.position == {"T": 2}


@pytest.mark.parametrize(("kind", "shape_type"), [(1, "rectangle"), (2, "ellipse")])
def test_a_box_as_imagej_writes_it(tmp_path, kind, shape_type):
    header = struct.pack(">4shBx4h", b"Iout", 227, kind, 2, 10, 6, 20).ljust(56, b"\0")
    (tmp_path / "box.roi").write_bytes(header + struct.pack(">2i", 5, 0))
    (roi,) = read_rois(tmp_path / "box.roi")
    assert roi[1:4] == (shape_type, {"Q": 4}, "box")
    assert roi.points.tolist() == [[1.5, 9.5], [1.5, 19.5], [5.5, 19.5], [5.5, 9.5]]


def test_roi_names_stay_text(tmp_path):
    path = save_rois(tmp_path / "a.zip", [Roi(TRIANGLE, "path", {"Z": 1, "C": 0}, "../é")] * 2)
    with zipfile.ZipFile(path) as archive:
        assert archive.namelist() == ["___é.roi", "___é-2.roi"]
    assert [roi[1:4] for roi in read_rois(path)] == [("path", {"Z": 1, "C": 0}, "../é")] * 2


@pytest.mark.parametrize(
    ("shape", "name", "message"),
    [((9, 9), "a.ply", "in .zip"), ((9, 9, 9), "a.zip", "per_plane"), ((9, 9), "a.zip", "nothing")],
)
def test_what_cannot_be_saved_leaves_no_file(tmp_path, shape, name, message):
    with pytest.raises(ValueError, match=message):
        nc.save_outlines(tmp_path / name, np.zeros(shape, int))
    assert not list(tmp_path.iterdir())


def test_a_curved_composite_and_a_spline_follow_their_curves(tmp_path):
    k = 0.5523 * 20
    quarters = [[20, k, k, 20, 0, 20], [-k, 20, -20, k, -20, 0]]
    steps = [[3, *(30 + sign * np.array(one))] for sign in (1, -1) for one in quarters]
    path = np.array([0, 50, 30, *np.ravel(steps), 4], ">f4")
    header = struct.pack(">4shBx4h20xi", b"Iout", 227, 1, 10, 10, 50, 50, len(path))
    angles = np.arange(8) * np.pi / 4
    spline = roifile.ImagejRoi.frompoints(
        30 + 20 * np.column_stack([np.cos(angles), np.sin(angles)])
    )
    spline.options |= roifile.ROI_OPTIONS.SPLINE_FIT
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("round.roi", header.ljust(64, b"\0") + path.tobytes())
        archive.writestr("spline.roi", spline.tobytes())
    rois = read_rois(tmp_path / "a.zip")
    assert [len(roi.points) for roi in rois] == [64, 128]
    for roi in rois:
        np.testing.assert_allclose(np.hypot(*(roi.points - 29.5).T), 20, atol=0.03)


@pytest.mark.parametrize(
    ("position", "lengths", "channels", "planes"),
    [
        ({}, {"T": 9}, 1, {}),
        ({"T": 4}, {"Z": 9}, 1, {"Z": 4}),
        ({"C": 0, "Z": 0, "T": 4}, {"Z": 9}, 1, {"Z": 4}),
        ({"T": 4}, {"T": 9, "Z": 3}, 1, {"T": 4}),
        ({"Q": 4}, {"T": 9}, 1, {"T": 4}),
        ({"Q": 17}, {"T": 9, "Z": 3}, 2, {"T": 2, "Z": 2}),
        ({"Q": 17}, {"T": 9}, 1, {"T": 17}),
    ],
)
def test_where_a_roi_lies_in_a_stack(position, lengths, channels, planes):
    assert planes_of(Roi(TRIANGLE, "path", position, ""), lengths, channels) == planes


def test_each_of_many_points_has_its_own_plane(tmp_path):
    roi = roifile.ImagejRoi.frompoints(TRIANGLE)
    roi.roitype, roi.counters = roifile.ROI_TYPE.POINT, np.zeros(3, "u1")
    roi.counter_positions = np.array([3, 0, 3])
    roi.tofile(tmp_path / "a.roi")
    found = [(len(one.points), one.position) for one in read_rois(tmp_path / "a.roi")]
    assert found == [(1, {}), (2, {"Q": 2})]


def test_traced_rois_from_imagej_have_their_radius(data_folder):
    traced = read_rois(data_folder / "as-saved/RoiSet.zip")[4:7]
    for roi, radius in zip(traced, (30, 20, 50), strict=True):
        np.testing.assert_allclose(nc.contour_curvature(roi.points), 1 / radius, rtol=0.1)


def test_traced_rois_from_imagej_have_their_perimeter(data_folder):
    table = measure_rois(data_folder / "as-saved/RoiSet.zip", {}).table[4:7]
    np.testing.assert_allclose(table.perimeter, 2 * np.pi * np.array([30, 20, 50]), rtol=0.01)
