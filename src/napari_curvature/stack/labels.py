"""Telling labels from an image where nothing says which the pixels are."""

from dataclasses import replace

import numpy as np

from napari_curvature.engine.grid import resolve_grid
from napari_curvature.engine.remarks import remark
from napari_curvature.engine.sampling import sample_windows
from napari_curvature.stack.stack import Stack


def looks_like_labels(stack: Stack) -> bool:
    """Labels are whole numbers in flat patches. In an image, noise makes neighbours differ."""
    if stack.is_labels or stack.dtype.kind == "f":
        return stack.is_labels
    windows = sample_windows(stack.data, resolve_grid(stack.shape, stack.axes, per_plane=True), {})
    left, right = (
        np.concatenate([window[:, part] for window in windows], axis=None)
        for part in (slice(-1), slice(1, None))
    )
    inside = (left != 0) & (right != 0)
    # Objects of single pixels have no neighbours to compare.
    return not inside.any() or bool((left == right)[inside].mean() > 0.8)


def colours_as_labels(stack: Stack) -> Stack:
    """A label for each colour, as in 0xRRGGBB. What is black or transparent is 0."""
    if stack.dtype.kind == "f":
        raise ValueError(f"labels in colour must be whole numbers, got {stack.dtype}.")
    count = stack.shape[stack.axes.index("S")]
    samples = [stack.select(S=number) for number in range(count)]
    shown = samples[: 3 if count > 2 else 1]
    wide = np.dtype(np.uint32 if stack.dtype.itemsize == 1 else np.int64)
    labels = shown[0].data.astype(wide)
    for sample in shown[1:]:
        labels = labels * 2 ** min(8 * stack.dtype.itemsize, 16) + sample.data.astype(wide)
    if count > len(shown):
        labels = labels * (samples[len(shown)].data > 0)
    remark("The labels are in colour. Each colour is one label, numbered as in 0xRRGGBB.")
    return replace(samples[0], data=labels, steps=stack.steps, is_labels=True)
