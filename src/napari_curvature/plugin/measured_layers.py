"""Measurements as layers: coloured outlines in 2D, a coloured surface in 3D."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Layer, Surface, Vectors

from napari_curvature.engine.grid import Grid
from napari_curvature.measuring.samples import Measured, Samples
from napari_curvature.plugin.appearance import SIGNED_LIGHT, robust_limits


def curvature_layer(
    objects: Sequence[Measured], grid: Grid, quantity: str, common: dict[str, Any]
) -> Layer | None:
    pieces = [(one, piece) for one in objects for piece in one.pieces]
    if not pieces:
        return None
    points = [_in_voxels(one, piece, grid) for one, piece in pieces]
    if len(grid.dims) == 3:
        values = np.concatenate([piece.values[quantity] for _, piece in pieces])
        starts = np.cumsum([0, *map(len, points)])
        faces = [piece.faces + start for (_, piece), start in zip(pieces, starts, strict=False)]
        signed = quantity != "curvedness"
        limits = (-1, 1) if quantity == "shape_index" else robust_limits(values, signed, 0.98)
        mesh = (np.concatenate(points), np.concatenate(faces), values)
        colours = SIGNED_LIGHT if signed else "inferno"
        surface = Surface(
            mesh,
            colormap=colours,
            contrast_limits=limits,
            shading="smooth",
            blending="opaque",
            **common,
        )
        surface.colorbar.visible = True
        return surface
    segments, bends = [], []
    for (_, piece), line in zip(pieces, points, strict=True):
        count = len(line) - (not piece.closed)
        segments.append(np.stack([line, np.roll(line, -1, axis=0) - line], axis=1)[:count])
        bends.append(piece.values["curvature"][:count])
    values = np.concatenate(bends)
    return Vectors(
        np.concatenate(segments),
        features={"curvature": values},
        edge_color="curvature",
        edge_colormap=SIGNED_LIGHT,
        edge_contrast_limits=robust_limits(values, True, 0.98),
        edge_width=1.5,
        length=1.3,
        vector_style="line",
        opacity=1,
        **common,
    )


def _in_voxels(one: Measured, piece: Samples, grid: Grid) -> np.ndarray:
    points = np.empty((len(piece.points), len(grid.shape)))
    points[:, grid.dims], points[:, grid.outer_dims] = piece.points / grid.spacing, one.index
    return points
