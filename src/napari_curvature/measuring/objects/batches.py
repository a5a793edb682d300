"""Measuring objects that lie near each other, from one read of the labels and the images."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from napari_curvature.engine.blocks import grow
from napari_curvature.engine.grid import Grid, Region
from napari_curvature.engine.progress import check_cancelled
from napari_curvature.engine.run import check_fits
from napari_curvature.measuring.edges.pixels import Pixels
from napari_curvature.measuring.edges.profiles import Window
from napari_curvature.measuring.edges.refining import mesh_of, pixel_size, refine, strands_of
from napari_curvature.measuring.edges.stains import STAINS, votes
from napari_curvature.measuring.frames import corner_of, relative, union
from napari_curvature.measuring.geometry.outline_boundary import Strands
from napari_curvature.measuring.geometry.samples import Measured, Samples
from napari_curvature.measuring.geometry.surface_boundary import Mesh
from napari_curvature.measuring.masks.outline import Contour, find_outlines, measure_outline
from napari_curvature.measuring.masks.parts import count_parts
from napari_curvature.measuring.masks.surface import measure_surface
from napari_curvature.measuring.objects.intensity import Band

# In pixels: the side of the tiles whose 2D objects go together; how far around an object its
# edge is looked for, by dimension; and how far around it its neighbours are.
_TILE, _EDGE_MARGIN, _NEIGHBOUR_MARGIN = 512, {2: 48, 3: 20}, 3
# What measuring needs for each voxel of a box, by dimension.
_WORK = {2: np.dtype("V16"), 3: np.dtype("V64")}


@dataclass(frozen=True)
class Scene:
    """One frame of everything that is read."""

    grid: Grid
    index: tuple[int, ...]
    labels: Callable[[Region], np.ndarray]
    sources: np.ndarray | None
    """The label that each object had before splitting."""
    image: Pixels | None
    channels: Mapping[str, Pixels]


def batches_of(boxes: Mapping[int, Region]) -> list[dict[int, Region]]:
    """Outlines go by tile. A surface, or an outline larger than a tile, is work enough alone."""
    batches: dict[tuple[int, ...], dict[int, Region]] = {}
    for label, box in boxes.items():
        alone = len(box) == 3 or any(part.stop - part.start > _TILE for part in box)
        tile = (*(part.start // _TILE for part in box), label if alone else 0)
        batches.setdefault(tile, {})[label] = box
    return [batches[tile] for tile in sorted(batches)]


class Batch:
    def __init__(self, scene: Scene, boxes: Mapping[int, Region]) -> None:
        self._scene, self._boxes, grid = scene, boxes, scene.grid
        self._pixel, self._spacing = pixel_size(grid.spacing), np.array(grid.spacing)
        self._extent = union(list(boxes.values()))
        check_fits(
            [part.stop - part.start for part in self._extent],
            _WORK[len(grid.dims)],
            f"Measuring label {next(iter(boxes))}",
            "If it marks many objects, pass split=True.",
        )
        reach = _EDGE_MARGIN[len(grid.dims)] if scene.image else _NEIGHBOUR_MARGIN
        self._region = self._around(reach * self._pixel)
        values = np.ascontiguousarray(scene.labels(self._region), np.int64)
        self._labels = Window(values, corner_of(self._region), self._spacing)

    def stain_votes(self) -> np.ndarray:
        found = [(one.label, piece) for one, pieces in self._from_masks(None) for piece in pieces]
        if not found or self._scene.image is None:
            return np.zeros(len(STAINS))
        boundary = self._boundary([piece for _, piece in found])
        own, image = np.array([label for label, _ in found]), self._scene.image.window(self._region)
        return votes(boundary, image, self._pixel, own, self._labels)

    def measure(self, sigma: float | None, stain: str | None, band: Band) -> list[Measured]:
        """Without a `stain`, or with "whole", the masks are measured as they are."""
        edge = None if stain == "whole" else stain
        found = list(self._from_masks(None if edge else sigma))
        owners = [one for one, pieces in found for _ in pieces]
        rough = [piece for _, pieces in found for piece in pieces]
        refined: list[Samples | None] = [None] * len(rough)
        if rough and edge and self._scene.image:
            own, image = np.array([one.label for one in owners]), self._scene.image
            boundary = self._boundary(rough)
            refined = refine(boundary, own, self._labels, image.window(self._region), edge, sigma)
            if len(self._spacing) == 3 and sigma and refined[0] is None:
                rough = list(next(self._from_masks(sigma))[1]) or rough
        plain = []
        for one, start, piece in zip(owners, rough, refined, strict=True):
            if piece is None:
                spacing = self._scene.grid.spacing
                piece = (
                    start if isinstance(start, Samples) else measure_outline(start, spacing, sigma)
                )
                plain.append((one.label, piece))
            one.pieces.append(piece)
        self._add_neighbours(plain, flag=stain is not None)
        for name, channel in self._scene.channels.items():
            window = channel.window(self._around(band.width + _EDGE_MARGIN[3] * self._pixel))
            for piece in (piece for one, _ in found for piece in one.pieces):
                piece.intensities[name] = channel.low + channel.span * band.mean(window, piece)
        for one, _ in found:
            one.stain, one.channels = stain, tuple(self._scene.channels)
        return [one for one, _ in found]

    def _around(self, reach: float) -> Region:
        margins = [math.ceil(reach / size) + 2 for size in self._spacing]
        return grow(self._extent, margins, self._scene.grid.frame_shape)

    def _from_masks(
        self, sigma: float | None
    ) -> Iterator[tuple[Measured, Sequence[Contour | Samples]]]:
        scene, shape, corner = (
            self._scene,
            self._scene.grid.frame_shape,
            self._labels.corner.tolist(),
        )
        for label, box in self._boxes.items():
            check_cancelled()
            around = grow(box, [1] * len(box), shape)
            mask = self._labels.values[relative(around, corner)] == label
            start = [part.start for part in around]
            cut = any(part.start == 0 or part.stop == n for part, n in zip(box, shape, strict=True))
            one = Measured(label, scene.index, [], cut)
            rough: Sequence[Contour | Samples]
            if mask.ndim == 2:
                rough, one.parts = find_outlines(mask, start, scene.grid.spacing)
            else:
                surfaces = measure_surface(mask, scene.grid.spacing, sigma)
                for piece in surfaces:
                    piece.points += start * self._spacing
                rough, one.parts = surfaces, count_parts(mask)
            if cut or not rough:
                voxels = np.argwhere(mask)
                one.size = len(voxels) * float(self._spacing.prod())
                one.centre = tuple((voxels.mean(axis=0) + start) * self._spacing)
            if scene.sources is not None:
                one.source_label = int(scene.sources[label])
            yield one, rough

    def _boundary(self, rough: list[Contour | Samples]) -> Strands | Mesh:
        if isinstance(rough[0], Samples):
            return mesh_of(rough[0], self._pixel)
        return strands_of([piece for piece in rough if isinstance(piece, tuple)], self._pixel)

    def _add_neighbours(self, pieces: list[tuple[int, Samples]], flag: bool) -> None:
        if not pieces:
            return
        counts = [len(piece.weights) for _, piece in pieces]
        found = self._labels.neighbours(
            np.concatenate([piece.points for _, piece in pieces]).T,
            np.concatenate([piece.normals for _, piece in pieces]).T,
            np.repeat([label for label, _ in pieces], counts),
        )
        for (_, piece), count, stop in zip(pieces, counts, np.cumsum(counts).tolist(), strict=True):
            piece.extras["neighbour"] = found[stop - count : stop]
            if flag:
                piece.extras["on_edge"] = np.zeros(count, bool)
                piece.extras["scale"] = np.full(count, piece.sigma)
