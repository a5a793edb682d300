"""The Find cells widget."""

from typing import Any

from napari import Viewer
from napari.layers import Labels, Points

from napari_curvature.plugin.layers.source import LayerSource
from napari_curvature.plugin.widgets.cell_controls import CellControls, stain_choice
from napari_curvature.plugin.widgets.image_panel import ImagePanel


class FindCells(ImagePanel):
    operation = "segment_cells"
    restores = False
    only_for_this_image = ("seeds",)

    def __init__(self, napari_viewer: Viewer) -> None:
        self.viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.cells = cells = CellControls(
            self.layers_of(Labels, Points, none="None"), stain_choice()
        )
        super().__init__(napari_viewer, [cells.stain, cells.diameter, cells.seeds], [])
        self.hint.say("Gives each cell or nucleus a label. Touching ones are split.")

    def on_settings_changed(self) -> None:
        self.watch_marks(self.cells.seeds.value)
        super().on_settings_changed()

    def parameters(self, source: LayerSource) -> dict[str, Any]:
        return self.cells.parameters(source)
