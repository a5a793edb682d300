"""Each operation's time on odd but ordinary pictures, over that on a usual one."""

from functools import partial

import numpy as np
from scipy import ndimage

import napari_curvature as nc
from benchmarks.cells import field_of_nuclei
from benchmarks.common import blobs, in_turn, table
from napari_curvature.engine.remarks import collected_remarks
from napari_curvature.plugin.samples import moving
from tests.measuring.drawn_forms import Foam

PICTURES = ["Mostly zeros", "Cut out", "Saturated", "Binary", "Very noisy"]


def pictures(light):
    """The usual one first. `light` runs from 0 to 1."""
    random, scene = np.random.default_rng(0), 10 + 190 * light / light.max()
    usual, bright = random.poisson(scene), scene > 80
    odd = [random.poisson(np.where(bright, 20, 0.05)), usual * bright, np.minimum(4 * usual, 255)]
    odd += [255 * bright, random.normal(scene + 2000, 200)]
    return [image.astype("u2") for image in (usual, *odd)]


def operations():
    for name, shape in (("2D", (384, 384)), ("3D", (24, 96, 96))):
        light, mask = blobs(shape), np.indices(shape)[-1] % 38 < 3
        yield f"`tc_denoise`, {name}", light, nc.tc_denoise
        yield f"`tc_inpaint`, {name}", light, partial(nc.tc_inpaint, mask=mask)
        yield f"`tc_segment`, {name}", light, nc.tc_segment
        yield f"`wmc_flow`, {name}", light, nc.wmc_flow
        yield f"`area_smooth`, {name}", light, partial(nc.area_smooth, weight=2)
        yield f"`curvature`, {name}", light, partial(nc.curvature, kind="level_set", sigma=1)
    nuclei = field_of_nuclei(512, 60)[1]
    balls = np.linalg.norm(np.indices((32, 64, 96)) % 32 - 15.5, axis=0) < 11
    for name, labels in (("2D", nuclei), ("3D", ndimage.label(balls)[0])):
        light = ndimage.gaussian_filter(1.0 * (labels > 0), 1.2)
        yield f"`segment_cells`, {name}", light, nc.segment_cells
        yield f"`measure_cells`, {name}", light, nc.measure_cells
        yield f"`measure_curvature`, {name}", light, partial(on_image, nc.measure_curvature, labels)
    for name, foam in (("2D", Foam(0)), ("3D", Foam(0, side=60, step=30, ndim=3))):
        walls = ndimage.gaussian_filter(
            1.0 * (ndimage.morphological_gradient(foam.labels, 2) > 0), 1
        )
        yield f"`wall_curvature`, {name}", walls, partial(on_image, nc.wall_curvature, foam.labels)
    lines = ndimage.gaussian_filter(moving.filaments()[0][0] - 125.0, 0.7).clip(0, 350)
    yield "`trace_filaments`", lines, nc.trace_filaments
    cell = np.array([np.hypot(*np.mgrid[-48:48, -48:48]) < 25 + t for t in range(8)])
    light = ndimage.gaussian_filter(1.0 * cell, (0, 1.2, 1.2))
    yield "`tc_denoise`, a movie", light, partial(nc.tc_denoise, axes="TYX")
    yield "`kymograph`", light, partial(on_image, partial(nc.kymograph, label=1, axes="TYX"), cell)


def on_image(operation, labels, image):
    return operation(labels, image=image)


def rows():
    for name, light, operation in operations():
        usual, *others = in_turn(*(partial(operation, one) for one in pictures(light)), rounds=2)
        yield name, *(other / usual for other in others)


def main(data):
    with collected_remarks():
        table("Time over the usual", ["Operation", *PICTURES], rows(), 1)
