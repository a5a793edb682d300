"""A widget that turns an image into an image, with a live preview."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, ClassVar
from weakref import WeakSet

from magicgui import widgets
from magicgui.types import FileDialogMode
from napari import Viewer
from napari.layers import Image, Labels, Layer
from qtpy.QtCore import QEvent, QObject

from napari_curvature.engine.remarks import in_one
from napari_curvature.io.saving import save_stack
from napari_curvature.plugin.layers.calibration import METADATA_KEY, calibration_of
from napari_curvature.plugin.layers.results import RESULTS_FOLDER, Result, compute_result
from napari_curvature.plugin.layers.source import LayerSource, resolved
from napari_curvature.plugin.preview import AFTER, BEFORE, REMOVED, SPLIT, Preview, Request
from napari_curvature.plugin.widgets import controls
from napari_curvature.plugin.widgets.dialogs import STACKS, ask_where
from napari_curvature.plugin.widgets.panel import NO_RESULT, Panel
from napari_curvature.recipes.paragraph import methods_paragraph
from napari_curvature.recipes.script import script_for

_panels: WeakSet["ImagePanel"] = WeakSet()


class ImagePanel(Panel):
    """A subclass names its `operation` and gives its `parameters`."""

    takes: ClassVar[tuple[type[Layer], ...]] = (Image,)
    without_layer = "Open an image first, or try File > Open Sample > Curvature."
    operation: str
    restores: ClassVar[bool] = True
    """Whether the image less the result is worth showing."""
    only_for_this_image: ClassVar[tuple[str, ...]] = ()
    """The parameters that a batch leaves out."""

    def __init__(
        self, viewer: Viewer, main: Sequence[widgets.Widget], advanced: Sequence[widgets.Widget]
    ) -> None:
        self.source: LayerSource | None = None
        self.preview: Preview | None = None
        self._request: Request | None = None
        self.result: Result | None = None
        self._last: Layer | None = None
        self.preview_on = controls.check(
            "Preview", "Show the result for the plane and region in view."
        )
        views = [AFTER, SPLIT, BEFORE] + [REMOVED] * self.restores
        self.view = controls.choice("", views, "What the preview shows.", enabled=False)
        self.results_folder = widgets.FileEdit(
            mode=FileDialogMode.EXISTING_DIRECTORY, label="Large results", value=RESULTS_FOLDER
        )
        self.results_folder.tooltip = "A result that is too large for memory is saved here."
        self.results_folder.choose_btn.text = "…"
        self.results_folder.line_edit.min_width = 60
        self.results_folder.line_edit.value = str(RESULTS_FOLDER)
        row = controls.row(self.preview_on, self.view)
        super().__init__(viewer, "Image", main, [*advanced, self.results_folder], [row])
        self.preview = Preview(self.viewer, self.native, self._say_of_preview, self.fail)
        self._connect_preview()
        _panels.add(self)

    def parameters(self, source: LayerSource) -> dict[str, Any]:
        """Read on the GUI thread. What takes time is `Deferred`."""
        raise NotImplementedError

    def on_result(self, layer: Layer) -> None:
        """Run has added `layer`."""

    def request(self) -> Request:
        assert self.source is not None
        parameters = self.parameters(self.source) | {"per_plane": self.per_plane.value}
        return Request(self.source, self.operation, parameters)

    def watch_marks(self, layer: Layer | None) -> None:
        """Let the preview follow what is painted or drawn on `layer`."""
        self.events.follow_layer(layer, ("data", "paint"), self._on_marks)

    def on_input_changed(self) -> None:
        layer = self.layer.value
        try:
            self.source = None if layer is None else LayerSource(layer, self.calibration)
        except (TypeError, ValueError) as error:
            self.source, self.problem = None, str(error)

    def on_settings_changed(self) -> None:
        self._request = None
        if self.preview is not None:
            self._soon.start()

    def run(self) -> None:
        self.preview_on.value = False
        request, folder = (
            self.request(),
            Path(self.results_folder.line_edit.value or RESULTS_FOLDER),
        )
        request.source.name = request.source.layer.name
        self.start(
            lambda: compute_result(
                request.source, [(request.operation, resolved(request.parameters))], folder
            ),
            self._add,
        )

    def script(self) -> str | None:
        layer = self._result()
        return layer and script_for(layer.metadata[METADATA_KEY])

    def methods(self) -> str | None:
        if (layer := self._result()) is None:
            return None
        stored = layer.metadata[METADATA_KEY]
        steps = [*stored.get("earlier", ()), *stored["steps"]]
        return methods_paragraph(steps, calibration_of(layer), stored.get("remarks", ()))

    def save_result(self) -> None:
        if (layer := self._result()) is None:
            self.message.say(NO_RESULT)
        elif place := ask_where(self.native, layer.name, STACKS):
            source, path = LayerSource(layer), place[0]
            self.start(
                lambda: save_stack(path, source.stack(), overwrite=True), lambda _: f"Saved {path}."
            )

    def _result(self) -> Layer | None:
        """The selected result, or else this widget's last."""
        active = self.viewer.layers.selection.active
        pixels = isinstance(active, Image | Labels)
        return (
            active if pixels and active.metadata.get(METADATA_KEY, {}).get("steps") else self._last
        )

    def file_operation(self) -> tuple[str, Callable[[], dict[str, Any]]]:
        given = self.request().parameters
        shared = {name: v for name, v in given.items() if name not in self.only_for_this_image}
        return self.operation, lambda: resolved(shared)

    def _add(self, result: Result) -> str:
        layer = self._last = self.add_result(result.to_layer())
        if getattr(layer, "blending", "") == "additive":
            # Or it would be added to its own source.
            result.source.layer.visible = False
        self.result = result
        self.on_result(layer)
        saved = result.metadata["steps"][-1].get("saved_as")
        large = [f"It is too large for memory, and is in {saved}."] * bool(saved)
        return in_one([f"Added '{layer.name}'.", *result.remarks, *large])

    def _connect_preview(self) -> None:
        # Many events of one mouse move become one update.
        self._soon = controls.timer(self.native, self.guarded(self._update_preview))
        self.preview_on.changed.connect(self._on_preview_switched)
        self.view.changed.connect(self._on_view)
        dims, camera = self.viewer.dims.events, self.viewer.scene.camera.events
        moves = [dims.point, dims.order, dims.ndisplay, camera.center, camera.zoom]
        self.events.follow([*moves, self.viewer.canvas.events.size], self._on_view)
        self.events.follow([self.viewer.layers.events.removed], self._on_removed)
        self.native.installEventFilter(_OnHide(self.native, self._on_hidden))

    def _on_preview_switched(self) -> None:
        self.view.enabled = self.preview_on.value
        for other in _panels:
            if self.preview_on.value and other is not self and other.viewer is self.viewer:
                other.stop_preview()
        self.guarded(self._update_preview)()

    def stop_preview(self) -> None:
        if self.preview is not None and (
            self.preview.layer is not None or self.preview.runner.busy
        ):
            self.preview_on.value = False

    def _on_view(self, *_: Any) -> None:
        if self.preview_on.value:
            self._soon.start()

    def _on_marks(self, event: Any) -> None:
        self.refresh()
        self.on_settings_changed()

    def _on_removed(self, event: Any) -> None:
        if self.preview is not None and event.value is self.preview.layer:
            self.preview.layer = None
            self.preview_on.value = False

    def _on_hidden(self) -> None:
        self.preview_on.value = False

    def _update_preview(self) -> None:
        assert self.preview is not None
        if not self.preview_on.value or self.missing():
            self.preview.clear()
            return
        self._request = self._request or self.request()
        self.preview.show(self._request, self.view.value)

    def _say_of_preview(self, text: str) -> None:
        if not self.runner.busy:
            self.message.say(text)


class _OnHide(QObject):
    def __init__(self, parent: Any, callback: Callable[[], None]) -> None:
        super().__init__(parent)
        self._callback = callback

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        # A spontaneous one comes from minimising the window.
        if event is not None and event.type() == QEvent.Type.Hide and not event.spontaneous():
            self._callback()
        return False
