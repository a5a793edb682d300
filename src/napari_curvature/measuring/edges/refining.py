"""From the pieces of masks to samples on the image's edge, with their errors."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_curvature.measuring.edges.blur import blur_shift, tightest_bend
from napari_curvature.measuring.edges.noise import raster_noise
from napari_curvature.measuring.edges.placing import place_edge
from napari_curvature.measuring.edges.profiles import Window
from napari_curvature.measuring.edges.search import NARROWEST, SLIGHT, Approach, approach_edge
from napari_curvature.measuring.edges.shrinkage import (
    Estimate,
    error_bars,
    local_curvature,
    mask_offsets,
)
from napari_curvature.measuring.geometry.boundary import (
    Boundary,
    dot,
    piece_means,
    piece_starts,
)
from napari_curvature.measuring.geometry.outline_boundary import Strands
from napari_curvature.measuring.geometry.reshaping import (
    Shape,
    added_curvature,
    curvature_of,
    reshaped,
    uncrossed,
)
from napari_curvature.measuring.geometry.samples import Samples
from napari_curvature.measuring.geometry.surface_boundary import Mesh, principal_spread
from napari_curvature.measuring.masks.surface import areas_and_angle_deficits, surface_values

# In pixels: the width over which a shared wall is held to its crest.
_WALL = 2.0


class Fit(NamedTuple):
    """A piece, and what taking it to the table's scale needs. All but `samples` is in pixels."""

    samples: Samples
    unshrunk: np.ndarray | None = None
    """Its curvature with all the noise. A mask's is that of its points."""
    noise: np.ndarray | None = None
    """The density of the noise in the edge's place."""
    blur: float = 0.0


def pixel_size(spacing: Sequence[float] | np.ndarray) -> float:
    """The length that refining counts in: a pixel, unless the planes lie very far apart."""
    return float(max(min(spacing), max(spacing) / 3))


def strands_of(contours: Sequence[tuple[np.ndarray, bool]], pixel: float) -> Strands:
    """The outlines of masks, without their stairs."""
    rough = Strands.of([(points / pixel, closed) for points, closed in contours])
    even = rough.evened(rough.points[:0])[0]
    return even.moved(even.smooth(even.points, SLIGHT, 2, positions=True))


def mesh_of(piece: Samples, pixel: float) -> Mesh:
    rough = Mesh.of(piece.points.T / pixel, piece.faces[:, ::-1])
    return rough.evened(rough.points[:0])[0]


def refine(
    boundary: Shape, own: np.ndarray, labels: Window, image: Window, stain: str
) -> list[Fit | None]:
    """A fit for each piece, whose labels are `own`; None where the image shows no edge, or only
    one that would tangle the piece."""
    pixel = pixel_size(image.spacing)
    labels, image = (replace(part, spacing=part.spacing / pixel) for part in (labels, image))
    contacts = labels.neighbours(boundary.points, boundary.normals(), own[boundary.owner])
    depths = labels.depths(boundary.points, boundary.normals(), own[boundary.owner])
    # Two bodies that touch have no edge between them, but two cells have their membrane.
    near = approach_edge(boundary, image, stain, (contacts == 0) | (stain == "membrane"), depths)
    if not near.found.any():
        return [None] * len(own)

    def neighbours(moved: Shape) -> np.ndarray:
        # Masks that stop short of a membrane do so on both of its sides.
        normals = moved.normals()
        gap = 2 * np.maximum(dot(moved.points - near.origins, normals), 0) * (stain == "membrane")
        return labels.neighbours(near.origins, normals, own[moved.owner], gap)

    if (apart := uncrossed(near.boundary, own, neighbours(near.boundary))) is not near.boundary:
        apart, carried = apart.evened(np.vstack([near.origins, near.found]))
        near = replace(near, boundary=apart, origins=carried[:-1], found=carried[-1] > 0.5)
    edge, shift = place_edge(near, image, stain), blur_shift(near)
    offsets = edge.offsets + shift
    estimate = _estimate(near, offsets, edge.noise, image.spacing)
    scales = np.exp(piece_means(near.boundary, np.log(estimate.scale), near.boundary.weights))
    final = reshaped(near.boundary, estimate.curvature, offsets, scales)
    touched = neighbours(final)
    if stain == "membrane" and len(final.points) == 3:
        # A surface is measured without its neighbours, but both sides of a wall see one crest.
        crest = near.boundary.points + edge.offsets * near.boundary.normals()
        beyond = dot(final.points - crest, final.normals()) * (touched > 0)
        back = np.maximum(final.smooth(beyond[None], _WALL), 0) * final.normals()
        final = final.moved(final.points - back)
    final, sound = uncrossed(final, own, touched).untangled(near.origins)
    # What is reported is the curvature of what is returned, without its triangles' own noise.
    left = final.smooth((curvature_of(final) - estimate.curvature)[None], NARROWEST)[0]
    tightest = tightest_bend(near)
    curvature = np.clip(estimate.curvature + left, -tightest, tightest)
    extras = {
        "curvature_error": error_bars(final, estimate.variance, curvature) / pixel,
        "neighbour": touched,
        "on_edge": edge.visible,
        "scale": estimate.scale * pixel,
    }
    # The end of a cut outline moves along its normal, which may lead out of the image.
    points, normals = image.held_inside(final.points).T * pixel, final.normals().T
    weights = final.weights * pixel ** (len(final.points) - 1)
    fits: list[Fit | None] = []
    starts = [*piece_starts(final), len(final.owner)]
    for number, part in enumerate(map(slice, starts[:-1], starts[1:])):
        piece = Samples(
            points[part],
            weights[part],
            {"curvature": curvature[part] / pixel},
            float(scales[number] * pixel),
            extras={name: values[part] for name, values in extras.items()},
            normals=normals[part],
            blur_shift=shift[part] * pixel,
        )
        _add_topology(piece, final, number, tightest / pixel, pixel)
        blur = float(np.sqrt(near.blur[-1, number]))
        fit = Fit(piece, estimate.unshrunk[part], estimate.noise[part], blur)
        fits.append(fit if sound[number] and edge.found[part].any() else None)
    return fits


def _estimate(
    near: Approach[Shape], offsets: np.ndarray, noise: np.ndarray, spacing: np.ndarray
) -> Estimate:
    boundary, normals = near.boundary, near.boundary.normals()
    edge = curvature_of(boundary) + added_curvature(boundary, offsets)
    to_mask = mask_offsets(boundary, dot(near.origins - boundary.points, normals) - offsets)
    difference = added_curvature(boundary, to_mask)
    return local_curvature(boundary, edge, difference, noise, raster_noise(normals, spacing))


def _add_topology(
    piece: Samples, boundary: Boundary, number: int, tightest: np.ndarray, pixel: float
) -> None:
    """Whether an outline is closed; or a surface's faces, and the curvatures that need them."""
    if isinstance(boundary, Strands):
        piece.closed = bool(boundary.closed[number])
    elif isinstance(boundary, Mesh):
        mean, tensor = piece.values["curvature"], boundary.bending()[1:]
        spread = principal_spread(boundary.smooth(tensor, NARROWEST, 2), boundary.normals())
        spread = np.minimum(spread / pixel, tightest - abs(mean))
        piece.values = surface_values(mean + spread, mean - spread)
        piece.weights, deficits = areas_and_angle_deficits(piece.points, boundary.faces)
        piece.faces, piece.total_gaussian = boundary.faces[:, ::-1], deficits @ (1 - boundary.cut())
