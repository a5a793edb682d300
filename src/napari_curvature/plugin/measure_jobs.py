"""What Measure curvature does with each kind of layer. Each job runs off the GUI thread."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Shapes

from napari_curvature.engine.grid import resolve_grid
from napari_curvature.measuring.contour import measure_path
from napari_curvature.measuring.samples import Measured
from napari_curvature.plugin.appearance import sample_of
from napari_curvature.plugin.masks import outlines_of
from napari_curvature.plugin.measured_layers import Drawing
from napari_curvature.plugin.source import LayerSource
from napari_curvature.plugin.widgets.table_panel import Outcome
from napari_curvature.recipes.measurement import Measurement, measure
from napari_curvature.recipes.script import Input, script_for_paths
from napari_curvature.stack.calibration import Calibration
from napari_curvature.stack.labels import looks_like_labels
from napari_curvature.stack.stack import Stack


@dataclass(frozen=True)
class Settings:
    """The arguments of `measure_curvature`. Those that are layers stand apart."""

    options: dict[str, Any]
    layers: dict[str, LayerSource]

    def parameters(self) -> dict[str, Any]:
        return self.options | {name: source.stack() for name, source in self.layers.items()}

    def recorded(self, calibration: Calibration) -> dict[str, Any]:
        inputs = {name: Input(source.history()) for name, source in self.layers.items()}
        layout = {
            "axes": calibration.axes,
            "spacing": calibration.spacing,
            "unit": calibration.unit,
        }
        return self.options | inputs | layout | {"frame_interval": calibration.frame_interval}


def is_mask(source: LayerSource) -> bool:
    """napari opens a saved mask as an image."""
    stack = source.stack()
    background = "S" not in stack.axes and (sample := sample_of(stack.data, stack.axes)).min() == 0
    return bool(background and sample.any() and looks_like_labels(stack))


def of_labels(labels: Stack, history: dict[str, Any], settings: Settings) -> Outcome:
    done = measure(labels, settings.parameters())
    step = {"operation": "measure_curvature", "parameters": settings.recorded(done.calibration)}
    history = history | {"steps": [*history["steps"], step]}
    return Outcome(Drawing(done), history, beneath=settings.layers.get("image"))


def of_shapes(layer: Shapes, calibration: Calibration, settings: Settings) -> Callable[[], Outcome]:
    sigma = settings.options["sigma"]
    grid = resolve_grid((2,) * layer.ndim, calibration.axes, calibration.spacing, per_plane=True)
    outlines = outlines_of(layer)
    if any(np.ptp(points[:, grid.outer_dims], axis=0).sum() > 0.5 for points, _ in outlines):
        raise ValueError("A shape is not in one image plane: draw it in the usual 2D view.")
    indices = [
        tuple(points[0, list(grid.outer_dims)].round().astype(int).tolist())
        for points, _ in outlines
    ]
    paths = [(points[:, grid.dims] * grid.spacing, closed) for points, closed in outlines]
    # A rectangle's sides are straight and its corners have no finite curvature.
    curved = [kind not in ("line", "rectangle") for kind in layer.shape_type]

    def work() -> Outcome:
        objects = [
            Measured(
                indices[: number + 1].count(index),
                index,
                measure_path(*path, sigma) if curved[number] else [],
            )
            for number, (index, path) in enumerate(zip(indices, paths, strict=True))
        ]
        measured = [path for path, one in zip(paths, objects, strict=True) if one.pieces]
        step = {
            "operation": "contour_curvature",
            "parameters": {"sigma": sigma, "spacing": grid.spacing},
        }
        drawing = Drawing(Measurement.of(objects, grid, calibration))
        return Outcome(
            drawing, {"steps": [step]}, script=partial(script_for_paths, measured, sigma)
        )

    return work
