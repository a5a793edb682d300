"""The settings of `segment_cells`, which Find cells and Measure curvature share."""

from collections.abc import Callable
from typing import Any

from napari_curvature.plugin.layers.masks import painted_on
from napari_curvature.plugin.layers.source import Deferred, LayerSource
from napari_curvature.plugin.widgets import controls

STAINS = [
    ("Automatic", "auto"),
    ("Bright, filled", "body"),
    ("Bright rim or walls", "membrane"),
    ("Dark on bright", "dark"),
]


def stain_choice() -> Any:
    return controls.choice("Cells look", STAINS, "Automatic says what it chose.")


class CellControls:
    def __init__(self, seed_layers: Callable[[Any], list[tuple[str, Any]]], stain: Any) -> None:
        self.stain = stain
        tip = "Of a typical cell, in the unit of the voxel size. A larger one splits less."
        self.diameter = controls.number("Diameter", 0, 0, 1e6, 1e-2, tip, zero_means="automatic")
        tip = "One cell for each label, such as the nuclei of another channel, or each point."
        self.seeds = controls.choice("Seeds", seed_layers, tip)

    def parameters(self, source: LayerSource) -> dict[str, Any]:
        seeds = self.seeds.value
        return {
            "stain": self.stain.value,
            "diameter": self.diameter.value or None,
            "seeds": None if seeds is None else Deferred(painted_on(seeds, source)),
        }
