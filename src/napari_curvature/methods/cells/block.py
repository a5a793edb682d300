"""The cells of one frame, or of one block of it."""

from collections.abc import Sequence

import numpy as np

from napari_curvature.methods.cells.bodies import LOOKS, find_bodies
from napari_curvature.methods.cells.lattice import (
    bin_means,
    enlarge,
    known_box,
    pool,
    wide_gaps,
    without_gaps,
)
from napari_curvature.methods.cells.membranes import find_insides
from napari_curvature.methods.cells.seeds import checked, share_out
from napari_curvature.methods.cells.survey import Survey
from napari_curvature.methods.cells.whole import find_wholes


def label_block(
    survey: Survey | None,
    spacing: Sequence[float],
    colours: Sequence[np.ndarray],
    seeds: np.ndarray | None = None,
) -> np.ndarray:
    """The seeds' numbers if there are seeds, and else numbers in no order."""
    labels = np.zeros(colours[0].shape, np.int32)
    if seeds is not None:
        seeds = checked(seeds).astype(np.int32)
    if survey is not None:
        labels = _find(survey, spacing, survey.normalise(colours), seeds)
    return labels if seeds is None else np.where(seeds > 0, seeds, labels)


def _find(
    survey: Survey, spacing: Sequence[float], fine: np.ndarray, seeds: np.ndarray | None
) -> np.ndarray:
    binned, scale = bin_means(fine, survey.bins), survey.scale(spacing)
    labels, margin = np.zeros(binned.shape, np.int32), np.ones(binned.shape, np.float32)
    if box := known_box(binned):
        values, gaps = without_gaps(binned[box])
        if survey.plain:
            found = find_wholes(values, scale, gaps, survey.plain, survey.giant)
        elif survey.stain == "membrane":
            found = find_insides(values, scale, survey.noise, gaps)
        else:
            look = LOOKS[survey.stain]
            found = find_bodies(values, scale, survey.noise, gaps, look, survey.giant)
        if seeds is None:
            labels[box] = found.labels * found.is_cell[found.labels]
        else:
            labels[box] = share_out(found, pool(seeds, survey.bins, np.maximum)[box], scale)
        margin[box] = found.margin
    labels = enlarge(labels, margin, survey.bins, fine.shape)
    if (missing := np.isnan(fine)).any():
        labels[wide_gaps(missing)] = 0
    return labels


def first_voxels(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The labels other than 0, and the flat index at which each first appears."""
    flat = labels.ravel()
    starts = np.flatnonzero(np.r_[True, flat[1:] != flat[:-1]] & (flat != 0))
    present, index = np.unique(flat[starts], return_index=True)
    return present, starts[index]


def in_reading_order(labels: np.ndarray) -> np.ndarray:
    """Number the objects from 1, by their first voxel."""
    present, firsts = first_voxels(labels)
    numbers = np.zeros(labels.max() + 1, np.uint32)
    numbers[present[np.argsort(firsts)]] = np.arange(1, len(present) + 1)
    return numbers[labels]
