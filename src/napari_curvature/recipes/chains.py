"""Operations that follow each other, each on the computed result of the one before."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from napari_curvature.engine.progress import stage
from napari_curvature.recipes.catalogue import OPERATIONS
from napari_curvature.stack.stack import Stack

Chain = Sequence[tuple[str, dict[str, Any]]]


def finding_cells(axes: str, parameters: dict[str, Any], track: bool, mend: bool = True) -> Chain:
    """`parameters` are those of `segment_cells`."""
    tracked = track and "T" in axes and not (parameters.get("per_plane") and "Z" in axes)
    return [("segment_cells", parameters), *[("track_cells", {"mend": mend})] * bool(tracked)]


def run_chain(stack: Stack, chain: Chain, keep: Callable[[Stack], Stack]) -> tuple[Stack, Any]:
    """The last result, and its table if it has one. `keep` computes a result that is lazy."""
    table = None
    for number, (operation, parameters) in enumerate(chain):
        with stage(number / len(chain), (number + 1) / len(chain)):
            at_once = float(isinstance(stack.data, np.ndarray))
            with stage(0, at_once):
                made = OPERATIONS[operation].function(stack, **parameters)
            stack, table = (made, None) if isinstance(made, Stack) else (made.labels, made.table)
            with stage(at_once, 1):
                stack = keep(stack)
    return stack, table
