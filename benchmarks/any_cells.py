"""Whole cells, learning from examples, doubt and mending, against true labels."""

import numpy as np
import tifffile
from skimage.io import imread

import napari_curvature as nc
from benchmarks.cells import field_of_nuclei
from benchmarks.common import in_turn, table
from napari_curvature.engine.remarks import Caution, collected_remarks
from tests.measuring.drawn_movies import Colony, with_faults
from tests.methods.drawn_examples import f1, outline_distance, overlap, painted, spread_cells

BACTERIA = ["rods_dense", "rods_crowded", "curved_and_long", "mixed"]
VOLUMES = ["ovule_nuclei", "ovule_walls", "ovule_nuclei_dim"]
STAINS = ["body", "membrane", "dark", "whole"]


def pair(data, name):
    return nc.open_stack(data / f"{name}.tif").compute(), tifffile.imread(
        data / f"{name}_labels.tif"
    )


def summary(name, scores, worst=min):
    scores = list(scores)
    return name, float(np.mean(scores)), float(worst(scores))


def on_ptk1(found, truth):
    yield summary("PtK1 in phase contrast: overlap", map(overlap, found, truth))
    yield summary("The same: outline distance", map(outline_distance, found, truth), max)


def whole(data):
    drawn = (spread_cells(np.random.default_rng(seed)) for seed in range(8))
    yield summary(
        "Drawn spread cells: overlap", (overlap(nc.segment_cells(i), t) for i, t in drawn)
    )
    if data:
        movie, truth = pair(data, "whole-cells/ptk1_phase")
        yield from on_ptk1(nc.segment_cells(movie.data, axes="TYX"), truth)


def learned(data):
    def from_five(image, truth, seed):
        examples, strokes = painted(np.random.default_rng(seed), truth)
        model = nc.learn_cells(image, examples, background=strokes)
        return f1(nc.segment_cells(image, model=model).data, truth)

    def from_planes(volume, truth, first):
        planes = (len(truth) * np.array([first, 0.5, 1 - first])).astype(int)
        examples = np.zeros_like(truth)
        examples[planes] = truth[planes]
        model = nc.learn_cells(volume, examples, complete=True)
        return f1(nc.segment_cells(volume, model=model).data, truth)

    for name in BACTERIA:
        image, truth = pair(data, f"bacteria/{name}")
        yield summary(f"{name}: F1", (from_five(image, truth, seed) for seed in range(10, 15)))
    movie, truth = pair(data, "whole-cells/ptk1_phase")
    model = nc.learn_cells(movie.data[0], truth[0], complete=True)
    yield from on_ptk1(nc.segment_cells(movie.data[1:], model=model, axes="TYX"), truth[1:])
    for name in VOLUMES:
        volume, truth = pair(data, f"volumes/{name}")
        yield summary(f"{name}: F1", (from_planes(volume, truth, at) for at in (0.17, 0.2, 0.25)))


def doubted(data):
    """Each labelled image with no setting, and all but seven in eight nuclei with each stain."""
    cases = [
        (
            nc.Stack(imread(path)),
            imread(str(path).replace("_image", "_labels")),
            f1,
            number % 8 == 3,
        )
        for number, path in enumerate(sorted(data.glob("nuclei/*_image.png")))
    ]
    names = [f"bacteria/{name}" for name in BACTERIA] + [f"volumes/{name}" for name in VOLUMES]
    cases += [(*pair(data, name), f1, True) for name in names]
    movie, truth = pair(data, "whole-cells/ptk1_phase")
    cases.append((nc.Stack(movie.data[8]), truth[8], overlap, True))
    results = []
    for image, truth, score, forced in cases:
        for stain in ["auto", *STAINS * forced]:
            with collected_remarks() as remarks:
                found = nc.segment_cells(image, stain=stain).data
            results.append((score(found, truth), any(isinstance(r, Caution) for r in remarks)))
    scores, warned = np.transpose(results)
    bands = {"Under 0.3": scores < 0.3, "Between": (scores >= 0.3) & (scores <= 0.8)}
    for name, band in (bands | {"Over 0.8": scores > 0.8}).items():
        yield name, int(band.sum()), int(warned[band].sum())


def mended():
    for step in (1.5, 3, 8):
        truth = Colony.drawn(frames=12, step=step, missed=0).labels
        faulty = with_faults(np.random.default_rng(0), truth)
        tracks = [nc.track_cells(truth), nc.track_cells(faulty, mend=False), nc.track_cells(faulty)]
        divisions = [one.table.query("parent > 0").parent.nunique() for one in tracks]
        scores = [float(np.mean(list(map(f1, one.labels, truth)))) for one in tracks[1:]]
        yield f"{step:g}", *scores, *divisions, int((tracks[0].table.mended != "").sum())


def times():
    image, truth = field_of_nuclei(1024, 250)
    examples, strokes = painted(np.random.default_rng(0), truth)
    model = nc.learn_cells(image, examples, background=strokes)
    few, every, with_model, body = in_turn(
        lambda: nc.learn_cells(image, examples, background=strokes),
        lambda: nc.learn_cells(image, truth, complete=True),
        lambda: nc.segment_cells(image, model=model),
        lambda: nc.segment_cells(image, stain="body"),
        rounds=3,
    )
    return [(few, every, with_model, body, with_model / body)]


def main(data):
    with collected_remarks():
        table("Whole cells, with no setting", ["Images", "Mean", "Worst"], whole(data), 3)
        if data:
            table("Learned from examples", ["Images", "Mean", "Worst"], learned(data), 3)
            table("Doubt", ["Score", "Results", "Warned of"], doubted(data))
        columns = ["Step", "F1 before", "F1 after", "Divisions", "With faults", "Mended"]
        table("Mending", [*columns, "Sound cells changed"], mended(), 3)
        columns = ["Learning from five", "From 250", "With the model", '`stain="body"`', "Ratio"]
        table("A frame of 1024² (seconds)", columns, times())
