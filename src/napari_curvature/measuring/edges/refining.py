"""From the pieces of masks to samples on the image's edge, with their errors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_curvature.measuring.edges.blur import blunted, blur_shift, tightest_bend
from napari_curvature.measuring.edges.finding import NARROWEST, approach_edge
from napari_curvature.measuring.edges.placing import place_edge
from napari_curvature.measuring.edges.profiles import Window
from napari_curvature.measuring.edges.scales import at_fixed_scale, at_local_scale, error_bars
from napari_curvature.measuring.edges.witness import mask_offsets, stair_noise
from napari_curvature.measuring.geometry.boundary import dot, piece_means, piece_starts
from napari_curvature.measuring.geometry.outline_boundary import Strands
from napari_curvature.measuring.geometry.reshaping import (
    Shape,
    added_curvature,
    curvature_of,
    reshaped,
)
from napari_curvature.measuring.geometry.samples import Samples
from napari_curvature.measuring.geometry.surface_boundary import (
    Mesh,
    principal_spread,
)
from napari_curvature.measuring.masks.surface import areas_and_angle_deficits, surface_values


def pixel_size(spacing: Sequence[float] | np.ndarray) -> float:
    """The length that refining counts in: a pixel, unless the planes lie very far apart."""
    return float(max(min(spacing), max(spacing) / 3))


def strands_of(contours: Sequence[tuple[np.ndarray, bool]], pixel: float) -> Strands:
    """The outlines of masks, without their stairs."""
    points = np.concatenate([points for points, _ in contours]).T / pixel
    starts = np.cumsum([0, *(len(points) for points, _ in contours)])
    rough = Strands(points, starts, np.array([closed for _, closed in contours]))
    even = rough.evened(points[:0])[0]
    return even.moved(even.smooth(even.points, NARROWEST, 2, positions=True))


def mesh_of(piece: Samples, pixel: float) -> Mesh:
    rough = Mesh.of(piece.points.T / pixel, piece.faces[:, ::-1])
    return rough.evened(rough.points[:0])[0]


def refine(
    boundary: Shape,
    own: np.ndarray,
    labels: Window,
    image: Window,
    stain: str,
    sigma: float | None,
) -> list[Samples | None]:
    """Samples for each piece, whose labels are `own`; None where the image shows no edge,
    or only one that would tangle the piece."""
    pixel = pixel_size(image.spacing)
    labels, image = (replace(part, spacing=part.spacing / pixel) for part in (labels, image))
    contacts = labels.neighbours(boundary.points, boundary.normals(), own[boundary.owner])
    depths = labels.depths(boundary.points, boundary.normals(), own[boundary.owner])
    # Two bodies that touch have no edge between them, but two cells have their membrane.
    near = approach_edge(boundary, image, stain, (contacts == 0) | (stain == "membrane"), depths)
    if not near.found.any():
        return [None] * len(own)
    edge, boundary = place_edge(near, image, stain), near.boundary
    shift = blur_shift(near, edge.found)
    offsets = edge.offsets + shift
    on_mask = dot(near.origins - boundary.points, boundary.normals())
    seen = curvature_of(boundary) + added_curvature(boundary, offsets)
    dispute = added_curvature(boundary, mask_offsets(boundary, on_mask - offsets))
    witnesses = np.array([seen, dispute])
    noises = np.array([edge.noise, stair_noise(boundary, image.spacing)])
    if sigma is None:
        estimate = at_local_scale(boundary, witnesses, noises)
    else:
        estimate = at_fixed_scale(boundary, witnesses, noises, sigma / pixel)
    tightest = tightest_bend(near)
    wanted = blunted(boundary, estimate.curvature, tightest)
    scales = np.exp(piece_means(boundary, np.log(estimate.scale), boundary.weights))
    final, sound = reshaped(boundary, wanted, offsets, scales).untangled()
    # What is reported is the curvature of what is returned, without its triangles' own noise.
    # But a given scale means what it says, even where it is too wide for the shape to follow.
    left = 0 if sigma else final.smooth((curvature_of(final) - wanted)[None], NARROWEST)[0]
    curvature = wanted + left
    curvature, normals = np.clip(curvature, -tightest, tightest), final.normals()
    # Masks that stop short of a membrane do so on both of its sides.
    gap = 2 * np.maximum(dot(final.points - near.origins, normals), 0) * (stain == "membrane")
    extras = {
        "curvature_error": error_bars(final, estimate.variance, curvature) / pixel,
        "neighbour": labels.neighbours(near.origins, normals, own[final.owner], gap),
        "on_edge": edge.visible,
        "scale": estimate.scale * pixel,
    }
    # The end of a cut outline moves along its normal, which may lead out of the image.
    points, curvature = image.held_inside(final.points).T * pixel, curvature / pixel
    weights = final.weights * pixel ** (len(normals) - 1)
    pieces: list[Samples | None] = []
    starts = [*piece_starts(final), len(final.owner)]
    for number, part in enumerate(map(slice, starts[:-1], starts[1:])):
        piece = Samples(
            points[part],
            weights[part],
            {"curvature": curvature[part]},
            sigma or float(scales[number] * pixel),
            extras={name: values[part] for name, values in extras.items()},
            normals=normals.T[part],
            blur_shift=shift[part] * pixel,
        )
        if isinstance(final, Strands):
            piece.closed = bool(final.closed[number])
        elif isinstance(final, Mesh):
            spread = principal_spread(final.smooth(final.bending()[1:], NARROWEST, 2), normals)
            spread = np.minimum(spread / pixel, tightest / pixel - abs(curvature))
            piece.values = surface_values(curvature + spread, curvature - spread)
            piece.weights, deficits = areas_and_angle_deficits(points, final.faces)
            piece.faces, piece.total_gaussian = final.faces[:, ::-1], deficits @ (1 - final.cut())
        pieces.append(piece if sound[number] and edge.found[part].any() else None)
    return pieces
