"""From the pieces of masks to samples on the image's edge, with their errors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_curvature.measuring.edges.finding import Edge, Shape, find_edge
from napari_curvature.measuring.edges.profiles import Window
from napari_curvature.measuring.edges.scales import FINEST, at_fixed_scale, at_local_scale
from napari_curvature.measuring.geometry.boundary import Boundary, dot, piece_means
from napari_curvature.measuring.geometry.outline_boundary import Strands
from napari_curvature.measuring.geometry.samples import Samples
from napari_curvature.measuring.geometry.surface_boundary import (
    TENSOR_COLUMNS,
    TENSOR_ROWS,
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
    return even.moved(even.smooth(even.points, 2.0, 2, positions=True))


def mesh_of(piece: Samples, pixel: float) -> Mesh:
    return Mesh(np.ascontiguousarray(piece.points.T) / pixel, piece.faces[:, ::-1])


def refine(
    boundary: Shape,
    own: np.ndarray,
    labels: Window,
    image: Window,
    stain: str,
    sigma: float | None,
) -> list[Samples | None]:
    """Samples for each piece, whose labels are `own`; None where the image shows no edge."""
    pixel = pixel_size(image.spacing)
    labels, image = (replace(part, spacing=part.spacing / pixel) for part in (labels, image))
    contacts = labels.neighbours(boundary.points, boundary.normals(), own[boundary.owner])
    # Two bodies that touch have no edge between them, but two cells have their membrane.
    edge = find_edge(boundary, image, stain, (contacts == 0) | (stain == "membrane"))
    seen = edge.boundary.moved(
        edge.boundary.smooth(edge.boundary.points, FINEST, 2, positions=True)
    )
    sharp = _without_blur(seen, edge)
    if sigma is None:
        estimate = at_local_scale(sharp, edge.noise)
    else:
        estimate = at_fixed_scale(sharp, edge.noise, sigma / pixel)
    final = sharp.moved(estimate.points)
    normals = final.normals()
    shift = dot(final.points - seen.smooth(seen.points, 2.0, 2, positions=True), normals)
    # Masks that stop short of a membrane do so on both of its sides.
    gap = 2 * np.maximum(dot(final.points - edge.origins, normals), 0) * (stain == "membrane")
    extras = {
        "curvature_error": estimate.error / pixel,
        "neighbour": labels.neighbours(edge.origins, normals, own[final.owner], gap),
        "on_edge": edge.found,
        "scale": estimate.scale * pixel,
    }
    # The end of a cut outline moves along its normal, which may lead out of the image.
    points, bending = image.held_inside(final.points).T * pixel, estimate.bending / pixel
    weights = final.weights * pixel ** (len(normals) - 1)
    pieces: list[Samples | None] = []
    starts = np.searchsorted(final.owner, np.arange(len(own) + 1))
    scales = np.exp(np.add.reduceat(np.log(extras["scale"]), starts[:-1]) / np.diff(starts))
    for number, part in enumerate(map(slice, starts[:-1], starts[1:])):
        piece = Samples(
            points[part],
            weights[part],
            {"curvature": bending[0, part]},
            sigma or float(scales[number]),
            extras={name: values[part] for name, values in extras.items()},
            normals=normals.T[part],
            blur_shift=shift[part] * pixel,
        )
        if isinstance(final, Strands):
            piece.closed = bool(final.closed[number])
        elif isinstance(final, Mesh):
            spread = principal_spread(bending[1:], normals)
            piece.values = surface_values(bending[0] + spread, bending[0] - spread)
            deficits = areas_and_angle_deficits(points, final.faces)[1]
            piece.faces, piece.total_gaussian = final.faces[:, ::-1], deficits @ (1 - final.cut())
        pieces.append(piece if edge.found[part].any() else None)
    return pieces


def _without_blur(seen: Shape, edge: Edge[Shape]) -> Shape:
    """Blur draws an edge toward its centre of curvature. Move it back."""
    normals = seen.normals()
    # Undoing a wide blur at a fine scale would only raise the noise.
    widths = np.maximum(1.4 * np.sqrt(piece_means(seen, edge.blur[-1], seen.weights)), 2)
    bending = seen.smooth(seen.bending(), widths, 2)
    limit = np.sqrt(dot(edge.blur, normals**2)) / 2
    shift = np.clip(_pull(bending, normals, edge.blur), -limit, limit)
    shift *= _share_found(seen, edge.found)
    return seen.moved(seen.points + shift * normals)


def _pull(bending: np.ndarray, normals: np.ndarray, blur: np.ndarray) -> np.ndarray:
    """Half the curvature times the blur's variance along the boundary, in each direction."""
    across = dot(blur, normals**2) + 1e-12
    if len(normals) == 2:
        return bending[0] * blur[0] * blur[1] / across / 2
    lean = blur * normals
    mixed = lean[TENSOR_ROWS] * lean[TENSOR_COLUMNS] / across
    return dot(blur - mixed[:3], bending[1:4]) / 2 - dot(mixed[3:], bending[4:])


def _share_found(boundary: Boundary, found: np.ndarray) -> np.ndarray | float:
    return 1.0 if found.all() else boundary.smooth(found[None].astype(float), 2.0)[0]
