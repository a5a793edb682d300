"""The one list of operations. The command, batches, layers and the tests all read it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import napari_curvature as nc


@dataclass(frozen=True)
class Operation:
    name: str
    """Of the public function. It is imported on first use."""
    command: str
    gives: Literal["image", "labels", "table", "filters"]
    ending: str = ""
    """What a result's layer adds to its source's name."""
    title: str = ""
    """Of its widget, if it has one of its own."""

    @property
    def function(self) -> Callable[..., Any]:
        return getattr(nc, self.name)

    @property
    def own_suffix(self) -> str | None:
        """The ending of its output file, unless that is a stack."""
        return {"table": ".csv", "filters": ".json"}.get(self.gives)


_LIST = [
    Operation("curvature", "curvature", "image", "map", "Curvature map"),
    Operation("wmc_flow", "flow", "image", "flow", "WMC flow"),
    Operation("tc_denoise", "denoise", "image", "denoised", "TC denoise"),
    Operation("tc_inpaint", "inpaint", "image", "repaired", "TC inpaint"),
    Operation("tc_segment", "segment", "labels", "objects", "TC segment"),
    Operation("area_smooth", "smooth", "image", "smoothed", "Smooth or deconvolve"),
    Operation("learn_filters", "learn", "filters"),
    Operation("apply_filters", "filter", "image", "smoothed"),
    Operation("tc_admm", "admm", "image", "denoised"),
    Operation("measure_curvature", "measure", "table", title="Measure curvature"),
]
OPERATIONS = {operation.name: operation for operation in _LIST}
COMMANDS = {operation.command: operation for operation in _LIST}
