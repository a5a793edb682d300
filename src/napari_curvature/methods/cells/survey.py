"""What all blocks and frames of a channel share: its stain, its cells' size and its noise."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from napari_curvature.engine.arrays import Array
from napari_curvature.engine.grid import Grid, Region
from napari_curvature.engine.sampling import sample_windows
from napari_curvature.methods.cells.bodies import LOOKS, find_bodies
from napari_curvature.methods.cells.lattice import bin_means, known_box
from napari_curvature.methods.cells.membranes import find_insides
from napari_curvature.methods.cells.noise import calm_noise, shot_noise
from napari_curvature.methods.cells.plain import Plain
from napari_curvature.methods.cells.regions import Partition
from napari_curvature.methods.cells.scale import Scale
from napari_curvature.methods.cells.sight import BUDGET, GIANT, look
from napari_curvature.methods.cells.whole import find_wholes
from napari_curvature.methods.flaws import Flaws, find_flaws, mend_colours

STAINS = ("auto", "body", "membrane", "dark", "whole")
# Frames are binned as long as the radius keeps this many voxels, by number of dimensions.
_WORKING_RADIUS = {2: 16, 3: 9}
# Walls are thin, and keep this many times more.
_FOR_WALLS = 1.5
# In squared diameters: a smaller picture has no calm part to read the noise from.
_TIGHT = 6.0
_MOST_PLANES = 4
# In diameters, by number of dimensions: the background's reach, and a cell on the seam.
_HALO, _HALO_PER_GIANT = {2: 5.0, 3: 3.0}, 1.5


@dataclass(frozen=True)
class Survey:
    stain: str
    diameter: float
    """The width of a typical cell, in the unit of the spacing."""
    flaws: tuple[Flaws, ...]
    """One per colour."""
    origin: float
    contrast: float
    """How far a typical cell or wall stands out. Cells are sought in (image - origin) / this."""
    bins: tuple[int, ...]
    noise: float
    """In a binned voxel, as a share of the contrast."""
    giant: float = 0.0
    """The width of the widest cell in diameters, if it could pass for background. Else 0."""
    plain: Plain | None = None
    """The background of whole cells."""
    in_cytoplasm: bool = False
    """Whether the cells may be the nuclei of whole ones."""

    @property
    def edge_channel(self) -> int:
        return 0

    def radius(self, spacing: Sequence[float]) -> float:
        return self.diameter / 2

    def reach(self, spacing: Sequence[float]) -> float:
        return self.diameter * (_HALO[len(spacing)] + _HALO_PER_GIANT * self.giant)

    def voxel_bytes(self) -> int:
        return 64

    def windows(self, shape: Sequence[int]) -> list[Region]:
        return []

    def for_frame(self, samples: Sequence[Sequence[np.ndarray]]) -> "Survey":
        return self

    def channels(self, colours: Sequence[np.ndarray]) -> list[np.ndarray]:
        return [self.normalise(colours)]

    def partition(
        self, channels: Sequence[np.ndarray], gaps: np.ndarray | None, spacing: Sequence[float]
    ) -> Partition:
        values, scale = channels[0], self.scale(spacing)
        if self.plain:
            return find_wholes(values, scale, gaps, self.plain, self.giant)
        if self.stain == "membrane":
            return find_insides(values, scale, self.noise, gaps)
        return find_bodies(values, scale, self.noise, gaps, LOOKS[self.stain], self.giant)

    def scale(self, spacing: Sequence[float]) -> Scale:
        """The cells' radius in binned voxels."""
        sizes = zip(spacing, self.bins, strict=True)
        # Rounded so that another unit gives the same labels.
        return Scale(tuple(float(f"{self.diameter / 2 / (h * n):.6g}") for h, n in sizes))

    def normalise(self, colours: Sequence[np.ndarray]) -> np.ndarray:
        """A block in which cells or their walls are brighter by about 1, NaN where it has none."""
        values = grey(colours, self.flaws, self.origin)
        values /= -self.contrast if self.stain == "dark" else self.contrast
        return values.astype(np.float32, copy=False)


def grey(colours: Sequence[np.ndarray], flaws: Sequence[Flaws], origin: float) -> np.ndarray:
    """The mean of the mended colours, less `origin`. It is NaN where there are no data."""
    first, *others = mend_colours(colours, flaws)
    kind = np.result_type(colours[0].dtype, np.float32)
    total = np.subtract(first, origin * len(colours), dtype=kind, order="C")
    with np.errstate(invalid="ignore"):
        for colour in others:
            total += colour
    total[np.isinf(total)] = np.nan
    total /= len(colours)
    return total


def survey_channel(
    colours: Sequence[Array],
    grid: Grid,
    channel: Mapping[int, int],
    stain: str = "auto",
    diameter: float | None = None,
    least_diameter: float = 0.0,
) -> Survey | None:
    """None if nothing stands out of the noise. A given stain or diameter is kept."""
    samples = [sample_windows(c, grid.planes(), channel, side=2048, voxels=2**21) for c in colours]
    flaws = tuple(map(find_flaws, samples))
    planes = _richest([grey(window, flaws, 0.0) for window in zip(*samples, strict=True)])
    if not planes:
        return None
    origin = float(np.nanmedian(planes[0][::3, ::3] if planes[0].size > 2**16 else planes[0]))
    span = max(float(np.nanmax(abs(plane - origin))) for plane in planes)
    planes = [((plane - origin) / span).astype(np.float32) for plane in planes]
    found = look(planes, grid.spacing[-2:], stain)
    if found is None:
        return None
    stain, contrast = found.stain, found.contrast
    diameter = diameter or max(found.width, least_diameter)
    voxel = diameter / 2 / _WORKING_RADIUS[len(grid.dims)]
    # A whole cell's rim and texture are as fine as the pixels, however wide it is.
    voxel = {"membrane": voxel / _FOR_WALLS, "whole": found.pixel * (1 + 1e-9)}.get(stain, voxel)
    bins = tuple(max(int(voxel / size), 1) for size in grid.spacing)
    binned = [bin_means(plane, bins[-2:]) for plane in planes]
    noise = calm_noise(binned)
    if planes[0].size * math.prod(grid.spacing[-2:]) < _TIGHT * diameter**2:
        noise = min(noise, shot_noise(binned) or noise)
    # A smaller diameter than was found asks for what lies in the large objects.
    giants = found.plain or found.widest > GIANT * max(diameter, found.width)
    return Survey(
        stain,
        diameter,
        flaws,
        origin,
        contrast * span,
        bins,
        noise / contrast,
        found.widest / diameter if giants else 0.0,
        found.plain and found.plain.scaled(1 / contrast),
        found.in_cytoplasm,
    )


def _richest(planes: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Up to four planes, cut to their data, from the half that vary most."""
    planes = [plane[box] for plane in planes if (box := known_box(plane))]
    planes = [plane for plane in planes if np.nanmax(plane) > np.nanmin(plane)]
    planes.sort(key=lambda plane: -np.nanstd(bin_means(plane, (4, 4)), dtype=float))
    if not planes:
        return []
    count = min(max(BUDGET // planes[0].size, 1), _MOST_PLANES)
    return planes[:: max(len(planes) // (2 * count), 1)][:count]
