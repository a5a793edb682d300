"""What a camera or a stitcher put into an image: judged from a sample, mended in each block."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_curvature.engine.arrays import float_dtype
from napari_curvature.methods.hot_pixels import cool_hot_pixels, hot_level
from napari_curvature.methods.padding import zeros_are_padding


@dataclass(frozen=True)
class Flaws:
    padded: bool = False
    hot_level: float = math.inf

    def mend(self, block: np.ndarray) -> np.ndarray:
        """Padding as NaN and hot pixels cooled, in a float copy; or `block`, if it has neither."""
        hot = block.size and float(np.fmax.reduce(block, None)) > self.hot_level
        if not (hot or self.padded):
            return block
        values = block.astype(float_dtype(block.dtype))
        if self.padded:
            values[block == 0] = np.nan
        values[np.isinf(values)] = np.nan
        cool_hot_pixels(values, self.hot_level)
        return values


def find_flaws(windows: Sequence[np.ndarray]) -> Flaws:
    """`windows` are 2D or 3D parts of one channel."""
    planes = [
        plane.astype(float_dtype(plane.dtype), copy=False)
        for window in windows
        for plane in window.reshape(-1, *window.shape[-2:])
    ]
    padding = Flaws(zeros_are_padding(planes))
    return Flaws(padding.padded, hot_level([padding.mend(plane) for plane in planes]))


def mend_colours(blocks: Sequence[np.ndarray], flaws: Sequence[Flaws]) -> list[np.ndarray]:
    return [flaw.mend(block) for block, flaw in zip(blocks, flaws, strict=True)]
