"""Moving a mask's boundary onto the image's edge or ridge. Lengths are in pixels.

Along each normal, the image is filtered with a derivative of a Gaussian a little wider than
the edge: the first for a step, the second for a ridge. The edge is where that response peaks,
whatever the brightness. The response's height is as noisy as its slope, but says nothing about
the shape. So its scatter along the boundary measures what noise and texture do to the position.
"""

from dataclasses import dataclass
from functools import cache
from typing import Generic, TypeVar

import numpy as np

from napari_curvature.kernels.jit import kernel
from napari_curvature.measuring.edges.profiles import Window
from napari_curvature.measuring.edges.scales import noise_density
from napari_curvature.measuring.geometry.boundary import Boundary, dot, mean_nearby, piece_means

Shape = TypeVar("Shape", bound=Boundary)

# Profiles are sampled at a third of the filter's width, and filtered over this many samples.
_STEPS, _TAPS = 3, 10
# How much wider the filter is than the edge, and the limits of the edge's width.
_WIDER, _SHARPEST, _WIDEST = 0.8, 0.8, 4.0
# For each round: the samples searched each way, and the width that the result is smoothed over.
_ROUNDS = ((9, 2.5), (5, 2.0), (3, 2.0))
# An edge stands this far above its noise, and has this share of its piece's mean height.
_SIGNIFICANT, _FAINTEST = 3.0, 0.2
# A piece with an edge along less than this share of it has met something else.
_FEWEST = 0.3
# Densities of position noise: of a mask's outline; what sampling leaves in a perfect image; and
# what it leaves of a ridge between coarse planes, per fourth power of their distance.
_MASK_NOISE, _LEAST_NOISE, _PLANE_NOISE = 0.25, 2e-4, 0.008
# The widths at which the scatter is read: that of noise, and that of texture.
_GRAINS = (1.0, 2.0)
# A step's brightness is read through a bell this many samples wide, this many widths down its
# flank. Where the stain is even, that saves this share of the position's noise.
_BELL, _LEAN, _SAVED = 1.8, 0.7, 0.48


@dataclass
class Edge(Generic[Shape]):
    boundary: Shape
    """Through the edge as the image shows it: noisy, and drawn in by the blur."""
    found: np.ndarray
    """False where it follows the mask."""
    noise: np.ndarray
    """The variance of the position, times the length or area that it is the mean of."""
    blur: np.ndarray
    """The blur's variance along each axis, at each point."""
    origins: np.ndarray
    """Where each point was on the mask."""


def find_edge(boundary: Shape, image: Window, stain: str, free: np.ndarray) -> Edge[Shape]:
    """Points that are not `free` stay on the mask."""
    ridge, voxel = stain == "membrane", image.spacing[:, None]
    carried = np.vstack([boundary.points, free])
    # The mask of a large object may lie further off.
    blur = np.maximum(np.clip(boundary.radii / 30, 1.2, 3), voxel) ** 2
    for number, (search, width) in enumerate(_ROUNDS):
        normals = boundary.normals()
        steps = _steps(blur[:, boundary.owner], normals)
        profiles, known = image.profiles(boundary.points, normals, steps, search + _TAPS)
        raw = _filters(stain, _STEPS, search) @ profiles
        usable = (carried[-1] > 0.5) & (known >= _STEPS)
        responses = boundary.smooth(raw * usable.astype(float), width)
        peak, height = _peaks(responses, _expected(boundary, responses, number == 0))
        found = usable & _stands_out(boundary, height, raw[search], usable, width)
        if number:
            narrow = _filters(stain, _STEPS - 1, search)[search] @ profiles
            seen = _blur(boundary, normals, steps, narrow, raw[search], found, ridge, voxel)
            # A filter far wider than the edge misjudges it, so narrow down by steps.
            blur = np.maximum(seen, blur / 2)
        offsets = _bridged(boundary, normals, carried[:-1], peak * steps, found)
        points = boundary.points + offsets * normals
        points = boundary.smooth(points, width, 2, positions=True)
        boundary, carried = boundary.moved(points).evened(np.vstack([carried, found]))
        carried, found = carried[:-1], carried[-1] > 0.5
    return _settle(boundary, image, stain, blur[:, boundary.owner], carried[:-1], found)


def _settle(
    boundary: Shape,
    image: Window,
    stain: str,
    blur: np.ndarray,
    origins: np.ndarray,
    found: np.ndarray,
) -> Edge[Shape]:
    """One step of Newton's method at each point alone, which leaves the noise independent."""
    normals = boundary.normals()
    steps = _steps(blur, normals)
    profiles, known = image.profiles(boundary.points, normals, steps, 1 + _TAPS)
    filters = _filters(stain, _STEPS, 1)
    before, here, after = (filters @ profiles).astype(float)
    sharpness = boundary.smooth((2 * here - before - after)[None], 2.0)[0]
    typical = piece_means(boundary, sharpness, found * boundary.weights)[boundary.owner]
    found = found & (known >= _STEPS) & (typical > 0) & (sharpness > _FAINTEST / 2 * typical)
    gain = steps / np.where(found, sharpness, np.inf)
    offsets = np.clip((after - before) / 2 * gain, -_STEPS * steps, _STEPS * steps)
    slope_noise = np.linalg.norm(filters[2] - filters[0]) / 2 / np.linalg.norm(filters[1])
    # A ridge is lower where the blur is wider, which is no noise.
    even = np.sqrt(dot(blur, normals**2)) + 1e-6 if stain == "membrane" else 1.0
    fine, coarse = (noise_density(boundary, here * even, found, width) for width in _GRAINS)
    noise = np.maximum(fine, coarse) * (slope_noise * gain / even) ** 2
    if stain == "membrane":
        noise += _PLANE_NOISE * (np.maximum(image.spacing**2 - 1, 0) @ normals**2) ** 2
    else:
        # Texture and halos vary far more at the coarser grain, and white noise alike at both.
        white = noise * np.minimum(1.5 * fine / (coarse + 1e-30), 1) ** 4
        move, trust = _to_one_level(
            boundary, profiles, stain == "body", offsets / steps, found, white / steps**2
        )
        offsets, noise = offsets + move * steps, noise * (1 - _SAVED * trust)
    # Jags of a pixel or two are no shape, even in an image without noise, such as a drawn mask.
    noise = np.maximum(noise, noise_density(boundary, offsets, found, _GRAINS[0]))
    offsets = _bridged(boundary, normals, origins, offsets, found)
    # Where it is all there is, the mask is as far off as it proved to be elsewhere.
    moves = dot(boundary.points - origins, normals) ** 2
    doubt = piece_means(boundary, moves, found * boundary.weights)[boundary.owner]
    noise = np.where(found, noise + _LEAST_NOISE, _MASK_NOISE + doubt)
    return Edge(boundary.moved(boundary.points + offsets * normals), found, noise, blur, origins)


def _to_one_level(
    boundary: Boundary,
    profiles: np.ndarray,
    bright: bool,
    offsets: np.ndarray,
    found: np.ndarray,
    noise: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Where the stain is even, a step also lies at one brightness, which places it better.

    Returns the move that evens the brightness, in samples, and how far it was trusted: less
    where the brightness varies more than noise explains.
    """
    # A bright body's edge is read on its dim flank, where there is less shot noise and texture.
    rising, lean = (-profiles, _LEAN) if bright else (profiles, 0.0)
    t = np.arange(-_TAPS - 1, _TAPS + 2) / _BELL - lean
    bell = np.exp(-(t**2) / 2) / np.exp(-(t**2) / 2).sum()
    level, slope = np.array([bell, bell * (t - bell @ t) / _BELL]) @ rising
    slope = mean_nearby(boundary, slope, found, 2.0)
    usable, widths = found & (slope > 0), np.minimum(boundary.radii, 40) / 2
    level = level + slope * offsets
    move = (mean_nearby(boundary, level, usable, widths) - level) / np.where(usable, slope, np.inf)
    coarse = np.maximum(widths / 5, 1.5)
    power = boundary.smooth(boundary.smooth(move[None], coarse) ** 2, widths)[0]
    expected = _SAVED * noise / _averaged(boundary, coarse[boundary.owner])
    trust = np.minimum(2.5 * expected / (abs(power) + 1e-30), 1) * usable
    return np.clip(trust * move, -_STEPS, _STEPS), trust


def _averaged(boundary: Boundary, width: float | np.ndarray) -> float | np.ndarray:
    """The length or area that a Gaussian averages noise over."""
    return (2 * np.sqrt(np.pi) * width) ** (len(boundary.points) - 1)


def _steps(blur: np.ndarray, normals: np.ndarray) -> np.ndarray:
    return (np.sqrt(dot(blur, normals**2)) + _WIDER) / _STEPS


@cache
def _filters(stain: str, width: int, search: int) -> np.ndarray:
    """A row for each offset searched, which turns a profile into the response there."""
    t = np.arange(-_TAPS, _TAPS + 1) / width
    bell = np.exp(-(t**2) / 2) / np.exp(-(t**2) / 2).sum()
    taps = {"body": -t, "dark": t, "membrane": bell @ t**2 - t**2}[stain] * bell
    rows = [np.pad(taps, (k, 2 * search - k)) for k in range(2 * search + 1)]
    return np.array(rows, np.float32)


def _expected(boundary: Boundary, responses: np.ndarray, first: bool) -> np.ndarray:
    """Where to look first. A mask is often too large or too small all the way round."""
    if not first:
        return np.zeros(len(boundary.owner))
    means = np.array([piece_means(boundary, row, boundary.weights) for row in responses])
    return _peaks(means, np.zeros(means.shape[1]))[0][boundary.owner]


@kernel
def _peaks(responses: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The offset and height of each column's best peak. A far one must be the higher."""
    search = len(responses) // 2
    offsets, heights = np.zeros(len(expected)), np.zeros(len(expected))
    for i in range(len(expected)):
        best = 0.0
        for k in range(1, 2 * search):
            before, here, after = responses[k - 1, i], responses[k, i], responses[k + 1, i]
            if before < here >= after:
                score = here / (1 + ((k - search - expected[i]) / (2 * _STEPS)) ** 2)
                if score > best:
                    offsets[i] = k - search + (after - before) / (2 * (2 * here - before - after))
                    best, heights[i] = score, here
    return offsets, heights


def _stands_out(
    boundary: Boundary, height: np.ndarray, raw: np.ndarray, usable: np.ndarray, width: float
) -> np.ndarray:
    noise = np.sqrt(noise_density(boundary, raw, usable, _GRAINS[0]) / _averaged(boundary, width))
    weights = usable * boundary.weights
    typical = piece_means(boundary, height, weights)
    # The best of many offsets is above the noise here and there even where nothing is.
    real = typical > _SIGNIFICANT * piece_means(boundary, noise, weights)
    floor = np.maximum(_FAINTEST * typical[boundary.owner], 2 * noise)
    found = height > floor
    real &= piece_means(boundary, found, weights) > _FEWEST
    return real[boundary.owner] & found


def _blur(
    boundary: Boundary,
    normals: np.ndarray,
    steps: np.ndarray,
    narrow: np.ndarray,
    wide: np.ndarray,
    found: np.ndarray,
    ridge: bool,
    voxel: np.ndarray,
) -> np.ndarray:
    """Each piece's edge width, squared, along each axis: from how a narrower filter responds."""

    def variance(weights: np.ndarray) -> np.ndarray:
        weights = weights * found * boundary.weights
        low, high, step = (piece_means(boundary, row, weights) for row in (narrow, wide, steps))
        order, small, large = 1 + ridge, _STEPS - 1, _STEPS
        ratio = np.divide(low, high, out=np.ones(len(low)), where=(low > 0) & (high > 0))
        ratio = (ratio * (large / small) ** order) ** (2 / (2 * order - 1))
        return step**2 * (large**2 - ratio * small**2) / np.maximum(ratio - 1, 1e-3)

    if len(normals) == 2:
        blur = np.tile(variance(np.ones(len(steps))), (2, 1))
    else:
        lateral = variance((1 - normals[0] ** 2) ** 8)
        blur = np.array([np.maximum(variance(normals[0] ** 8), lateral), lateral, lateral])
    widest = np.clip(boundary.radii / 3, 1, _WIDEST) * np.maximum(voxel, 1)
    return np.clip(blur, (_SHARPEST * np.maximum(voxel, 1)) ** 2, widest**2)


def _bridged(
    boundary: Boundary,
    normals: np.ndarray,
    origins: np.ndarray,
    offsets: np.ndarray,
    found: np.ndarray,
) -> np.ndarray:
    """Where no edge is found, go back to the mask: gradually, or the step would be a bend."""
    if found.all():
        return offsets
    back, widths = dot(origins - boundary.points, normals), np.clip(boundary.radii / 6, 4, 16)
    moved, share = boundary.smooth(np.array([(offsets - back) * found, found], float), widths)
    return np.where(found, offsets, back + moved / np.maximum(share, 0.3))
