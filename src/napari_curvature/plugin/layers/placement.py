"""Where a layer lies in the world."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Layer
from napari.utils.transforms import CompositeAffine


def full_resolution(layer: Layer) -> Any:
    return layer.data[0] if getattr(layer, "multiscale", False) else layer.data


def placement(layer: Layer, corner: Sequence[int] | None = None) -> dict[str, Any]:
    """The arguments that put a new layer exactly on `layer`, starting at its voxel `corner`."""
    names = ("scale", "translate", "rotate", "shear")
    parts = {name: np.array(getattr(layer, name)) for name in names}
    if corner is not None:
        parts["translate"] = np.array(CompositeAffine(**parts, ndim=layer.ndim)(corner))
    labels = {"units": layer.units, "axis_labels": layer.axis_labels}
    return {**parts, **labels, "affine": copy.deepcopy(layer.affine.affine_matrix)}


def to_world(layer: Layer) -> np.ndarray:
    """The homogeneous matrix from voxel indices to the world."""
    own = CompositeAffine(layer.scale, layer.translate, rotate=layer.rotate, shear=layer.shear)
    return layer.affine.affine_matrix @ own.affine_matrix


def step_sizes(layer: Layer) -> tuple[float, ...]:
    """How long one voxel is along each axis, whatever the rotation and mirroring."""
    return tuple(
        float(f"{size:.12g}") for size in np.linalg.norm(to_world(layer)[:-1, :-1], axis=0)
    )


def between(source: Layer, target: Layer) -> np.ndarray:
    """The matrix from `source`'s indices to `target`'s, over the trailing axes that both have."""
    shared = slice(-min(source.ndim, target.ndim) - 1, None)
    return np.linalg.solve(to_world(target)[shared, shared], to_world(source)[shared, shared])
