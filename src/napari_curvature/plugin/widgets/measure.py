"""The Measure curvature widget."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from magicgui import widgets
from napari import Viewer
from napari.layers import Labels, Shapes
from qtpy.QtWidgets import QFileDialog

from napari_curvature.engine.grid import Grid, resolve_grid
from napari_curvature.io.tables import save_table
from napari_curvature.measuring.contour import measure_path
from napari_curvature.measuring.objects import measure_objects
from napari_curvature.measuring.samples import Measured
from napari_curvature.measuring.tables import object_table, point_table
from napari_curvature.plugin.calibration import METADATA_KEY
from napari_curvature.plugin.geometry import placement
from napari_curvature.plugin.masks import outlines_of
from napari_curvature.plugin.measured_layers import curvature_layer
from napari_curvature.plugin.source import FORMAT_VERSION, LayerSource
from napari_curvature.plugin.widgets import controls
from napari_curvature.plugin.widgets.measurements_view import Measurements, MeasurementsView
from napari_curvature.plugin.widgets.panel import Panel
from napari_curvature.recipes.script import script_for, script_for_paths

_QUANTITIES = [("Mean curvature", "curvature"), ("Gaussian curvature", "gaussian")]
_QUANTITIES += [
    (name.replace("_", " ").capitalize(), name)
    for name in ("largest", "smallest", "shape_index", "curvedness")
]
_DOCK_NAME = "Curvature measurements"

Work = Callable[[], tuple[list[Measured], Grid, dict[str, Any], Callable[[], str]]]
"""Gives the objects, their grid, the result's metadata, and a function that writes its script."""


class Measure(Panel):
    takes = (Labels, Shapes)
    without_layer = "Draw a path or polygon in a Shapes layer, or make Labels with TC segment."

    def __init__(self, napari_viewer: Viewer) -> None:
        self.measurements: Measurements | None = None
        self._script: Callable[[], str] | None = None
        tip = "Details smaller than this, in the unit of the voxel size, are smoothed away."
        self.sigma = controls.number("Scale", 0, 0, 1e6, 1e-3, tip, zero_means="per object")
        self.quantity = controls.choice("Colour by", _QUANTITIES, "What a 3D surface shows.")
        self.save_buttons = [
            widgets.PushButton(text="Save table…", tooltip="A CSV file with a row per object."),
            widgets.PushButton(text="Save points…", tooltip="A CSV file with a row per point."),
        ]
        self._saving = controls.row(*self.save_buttons)
        self._saving.enabled = False
        super().__init__(
            napari_viewer, "Objects", [self.quantity], [self.sigma], [], [self._saving]
        )
        self.hint.say("Curvature is +1/R on a disc or ball of radius R, and negative in dents.")
        self.save_buttons[0].changed.connect(self.guarded(lambda: self._ask_and_save(False)))
        self.save_buttons[1].changed.connect(self.guarded(lambda: self._ask_and_save(True)))

    def missing(self) -> str | None:
        layer = self.layer.value
        undrawn = isinstance(layer, Shapes) and not layer.nshapes
        return super().missing() or ("Draw a path, polygon or ellipse." if undrawn else None)

    def on_settings_changed(self) -> None:
        calibration, labels = self.calibration, isinstance(self.layer.value, Labels)
        solid = (
            calibration is not None and len(calibration.spacing) == 3 and not self.per_plane.value
        )
        self.quantity.enabled = labels and solid

    def run(self) -> None:
        layer, calibration = self.layer.value, self.calibration
        assert calibration is not None
        measure = self._of_shapes(layer) if isinstance(layer, Shapes) else self._of_labels(layer)
        common, quantity = (
            placement(layer) | {"name": f"{layer.name} curvature"},
            self.quantity.value,
        )

        def finish(done: Any) -> str:
            (objects, grid, metadata, script), table = done
            if not objects:
                raise ValueError(f"'{layer.name}' holds no objects.")
            self.measurements, self._script = (
                Measurements(objects, grid, table, calibration),
                script,
            )
            self._saving.enabled = True
            metadata = {
                METADATA_KEY: {"format_version": FORMAT_VERSION, **metadata, "table": table}
            }
            result = curvature_layer(objects, grid, quantity, common | {"metadata": metadata})
            if result is not None:
                self.viewer.add_layer(result)
                layer.visible = False
                if len(grid.dims) == 3:
                    self.viewer.dims.ndisplay = 3
            self._view().show_measurements(self.measurements)
            small, cut = int(table.too_small.sum()), int(table.touches_border.sum())
            return f"{len(table)} objects: {small} too small to measure, {cut} cut by the border."

        def work() -> Any:
            measured = measure()
            return measured, object_table(measured[0], measured[1], calibration.unit)

        self.start(work, finish)

    def script(self) -> str | None:
        return self._script() if self._script else None

    def file_operation(self) -> tuple[str, Callable[[], dict[str, Any]]]:
        parameters = {"sigma": self.sigma.value or None, "per_plane": self.per_plane.value}
        return "measure_curvature", lambda: parameters

    def save(self, path: Path, points: bool) -> None:
        done = self.measurements
        assert done is not None

        def work() -> None:
            table = (
                point_table(done.objects, done.grid, done.calibration.unit)
                if points
                else done.table
            )
            save_table(path, table, overwrite=bool(path.suffix))

        self.start(work, lambda _: f"Saved {path}.")

    def _of_labels(self, layer: Labels) -> Work:
        source = LayerSource(layer, self.calibration)
        parameters: dict[str, Any] = self.file_operation()[1]() | {"unit": source.calibration.unit}
        step = {"operation": "measure_curvature", "parameters": parameters | source.grid}
        grid = resolve_grid(source.data.shape, per_plane=parameters["per_plane"], **source.grid)

        def work() -> Any:
            history = source.history()
            history["steps"].append(step)
            objects = measure_objects(source.data, grid, parameters["sigma"])
            return objects, grid, {**history, **step}, lambda: script_for(history)

        return work

    def _of_shapes(self, layer: Shapes) -> Work:
        calibration, sigma = self.calibration, self.sigma.value or None
        assert calibration is not None
        grid = resolve_grid(
            (2,) * layer.ndim, calibration.axes, calibration.spacing, per_plane=True
        )
        outlines = outlines_of(layer)
        if any(np.ptp(points[:, grid.outer_dims], axis=0).sum() > 0.5 for points, _ in outlines):
            raise ValueError("A shape is not in one image plane: draw it in the usual 2D view.")
        indices = [
            tuple(points[0, list(grid.outer_dims)].round().astype(int)) for points, _ in outlines
        ]
        paths = [(points[:, grid.dims] * grid.spacing, closed) for points, closed in outlines]
        # A rectangle's sides are straight and its corners have no finite curvature.
        curved = [kind not in ("line", "rectangle") for kind in layer.shape_type]

        def work() -> Any:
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
            return objects, grid, step, lambda: script_for_paths(measured, sigma)

        return work

    def _view(self) -> MeasurementsView:
        window = self.viewer.window
        if _DOCK_NAME not in window.dock_widgets:
            window.add_dock_widget(MeasurementsView(), name=_DOCK_NAME, area="right")
        view = window.dock_widgets[_DOCK_NAME]
        view.parent().show()
        return view

    def _ask_and_save(self, points: bool) -> None:
        name = "curvature-points.csv" if points else "curvature.csv"
        path, _ = QFileDialog.getSaveFileName(self.native, "Save as CSV", name, "*.csv")
        if path:
            self.save(Path(path), points)
