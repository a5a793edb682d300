"""Cells of known curvature and their pictures, for the tests and `benchmarks/outlines.py`."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import ndimage
from scipy.special import logsumexp, softmax

# In cell radii: the body's radius; the added balls' radius and distance; how softly they join.
KINDS = {
    "round": (0.62, 0.55, 0.3, 0.25),
    "lobed": (0.68, 0.42, 0.58, 0.18),
    "creased": (0.78, 0.42, 0.68, 0.11),
    "blebbed": (1.0, 0.22, 0.93, 0.05),
}
MASKS = ("dilated", "eroded", "shifted", "thresholded")


@dataclass
class Cell:
    """Balls melted together: the zero level of a soft minimum of the distances to them."""

    centres: np.ndarray
    radii: np.ndarray
    softness: float
    spacing: tuple
    side: float

    @classmethod
    @cache
    def drawn(cls, kind, ndim, seed, radius=None):
        rng, radius = np.random.default_rng(seed), radius or {2: 40, 3: 30}[ndim]
        body, ball, distance, softness = np.multiply(KINDS[kind], radius)
        headings = rng.normal(size=(4 * ndim - 4, ndim))
        headings *= distance / np.linalg.norm(headings, axis=1, keepdims=True)
        side = 6 * int(radius / 2 + 3)
        centres = np.vstack([np.zeros(ndim), headings]) + side / 2 + rng.random(ndim)
        radii = np.append(body, ball * rng.uniform(0.85, 1.15, len(headings)))
        return cls(centres, radii, softness, (3, 1, 1)[-ndim:], side)

    def _field(self, points):
        """The level and its gradient, and each ball's share, direction and distance."""
        offsets = points[:, None] - self.centres
        spans = np.linalg.norm(offsets, axis=2) + 1e-9
        nearness = (self.radii - spans) / self.softness
        shares, rays = softmax(nearness, axis=1), offsets / spans[..., None]
        level = -self.softness * logsumexp(nearness, axis=1)
        return level, np.einsum("nb,nbi->ni", shares, rays), shares, rays, spans

    def distance(self, points):
        """Positive outside; exact near the boundary."""
        level, gradient, *_ = self._field(np.asarray(points, float))
        return level / (np.linalg.norm(gradient, axis=1) + 1e-9)

    def curvature(self, points):
        """The mean curvature where the boundary is nearest."""
        points = np.asarray(points, float)
        for _ in range(4):
            level, gradient, shares, rays, spans = self._field(points)
            points = points - gradient * (level / (gradient**2).sum(axis=1))[:, None]
        slope, flat = np.linalg.norm(gradient, axis=1), points.shape[1] - 1
        sideways = 1 - np.einsum("nbi,ni->nb", rays, gradient / slope[:, None]) ** 2
        bends = (flat - sideways) / spans - sideways / self.softness
        return (shares * bends).sum(axis=1) / slope / flat

    @cached_property
    def _fine(self):
        """The distance on a grid of half pixels in 2D, or of equal voxels in 3D."""
        step = 0.5 if len(self.spacing) == 2 else 1
        axes = [np.arange(0, self.side, step) + (step - size) / 2 for size in self.spacing]
        grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        values = np.concatenate(
            [self.distance(part) for part in np.array_split(grid.reshape(-1, len(axes)), 32)]
        )
        return values.reshape(grid.shape[:-1]), step

    def _binned(self, fine):
        factors = [round(size / self._fine[1]) for size in self.spacing]
        shape = [n for length, f in zip(fine.shape, factors, strict=True) for n in (length // f, f)]
        return fine.reshape(shape).mean(axis=tuple(range(1, len(shape), 2)))

    def picture(self, stain, photons=100, seed=0):
        """Blurred by 1.2 pixels (2.5 along Z), with shot noise, read noise and an offset."""
        distance, step = self._fine
        rim = np.exp(-((distance / 0.6) ** 2) / 2)
        dye = rim if stain == "membrane" else np.clip(0.5 - distance / step, 0, 1)
        blur = np.array([2.5, 1.2, 1.2][-distance.ndim :]) / step
        light = self._binned(ndimage.gaussian_filter(dye, blur, mode="nearest"))
        light = 1 - light / light.max() if stain == "dark" else light / light.max()
        rng = np.random.default_rng(seed)
        counts = rng.normal(rng.poisson(photons * (light + 0.1)), 1.5)
        return np.round(100 + 4 * counts).astype("u2")

    def mask(self, fault=None, stain="body"):
        """The true mask, or one as another program might give it."""
        distance = self._binned(self._fine[0])
        if fault == "shifted":
            return np.roll(distance < 0, (1, -2), (-2, -1))
        if fault != "thresholded":
            return distance < {None: 0, "dilated": 2, "eroded": -2}[fault]
        blurred = ndimage.gaussian_filter(
            self.picture(stain).astype(float), 1 / np.array(self.spacing)
        )
        bright = blurred > blurred.min() + np.ptp(blurred) * (0.3 if stain == "membrane" else 0.5)
        # For a membrane, that is only what lies inside the rim.
        parts = ndimage.label(bright if stain == "body" else ~bright)[0]
        return ndimage.binary_fill_holes(parts == parts[tuple(n // 2 for n in parts.shape)])

    def score(self, points):
        """For a table of points: the relative root mean square error, the share within two error
        bars of the truth, and the median error bar over the root mean square error."""
        truth = self.curvature(points[list("zyx"[-len(self.spacing) :])])
        errors = points.curvature.to_numpy() - truth
        typical, bars = np.sqrt(np.mean(errors**2)), points.curvature_error.to_numpy()
        covered = np.mean(abs(errors) < 2 * bars)
        return typical / np.sqrt(np.mean(truth**2)), covered, np.median(bars) / typical


def troubled(ndim, trouble, photons, seed, radius=16):
    """Labels and a picture of a ball, as label 1, with chromatin, a speck or a neighbour. The
    label is the ball's true mask, and takes in the speck for odd seeds."""
    rng, spacing = np.random.default_rng(seed), np.array((2, 1, 1)[-ndim:])
    shape = np.array((2.9, 2.9, 4.4)[-ndim:]) * radius // spacing
    places = np.moveaxis(np.indices(shape.astype(int)), 0, -1) * spacing
    places = places - (1.45 * radius + rng.random(ndim))

    def distance(heading=0.0, reach=0.0):
        centre = reach * np.array([0, np.sin(heading), np.cos(heading)])[-ndim:]
        return np.linalg.norm(places - centre, axis=-1)

    dye, labels = np.clip(radius + 0.5 - distance(), 0, 1), 1 * (distance() < radius)
    if trouble == "chromatin":
        grain = ndimage.gaussian_filter(rng.normal(size=dye.shape), 2 / spacing)
        dye *= np.exp(0.3 * grain / grain.std())
    elif trouble == "speck":
        speck = distance(rng.uniform(0, 7), radius + 0.5)
        dye += 4 * np.exp(-((speck / 1.5) ** 2) / 2)
        labels[speck < 2.5 * (seed % 2)] = 1
    elif trouble == "neighbour":
        other = distance(0.0, 1.8 * radius)
        dye = np.maximum(dye, rng.uniform(0.7, 1.6) * np.clip(radius + 0.5 - other, 0, 1))
        labels[(other < radius) & (other < distance())] = 2
    light = ndimage.gaussian_filter(dye, np.array([2, 1.2, 1.2][-ndim:]) / spacing)
    return labels, rng.normal(rng.poisson(photons * (light + 0.1)), 1.5), tuple(spacing)


def nuclei_field(side, seed=0):
    """Labels and a picture of ovals, one to each 64 pixels squared."""
    rng, y, x = np.random.default_rng(seed), *np.mgrid[-32:32, -32:32]
    labels = np.zeros((side, side), "u2")
    for number, (row, column) in enumerate(np.ndindex(side // 64, side // 64), 1):
        turned = (x + 1j * y - rng.uniform(-6, 6, 2) @ [1, 1j]) * np.exp(1j * rng.uniform(0, 3))
        oval = np.hypot(turned.real / rng.uniform(14, 22), turned.imag / rng.uniform(10, 16)) < 1
        labels[64 * row :, 64 * column :][:64, :64] = number * oval
    return labels, rng.poisson(10 + 100 * ndimage.gaussian_filter(1.0 * (labels > 0), 1.2)).astype(
        "u2"
    )


def blebbed_ball(seed, radius=30, spacing=(1, 1, 1), smooth=False):
    """A mask with ten separate blebs, which are parts of balls or else `smooth` bumps. Also gives
    the place of each one's top, and its height above the ball."""
    rng, number = np.random.default_rng(seed), np.arange(10) + 0.5
    slant, turn = np.arccos(1 - number / 5), np.pi * (1 + 5**0.5) * number
    ways = np.column_stack([np.cos(slant), *np.sin(slant) * [np.cos(turn), np.sin(turn)]])
    ways = ways @ np.linalg.qr(rng.normal(size=(3, 3)))[0]
    heights, sizes = radius * rng.uniform([[0.15], [0.15]], [[0.28], [0.24]], (2, 10))
    side = 1.5 * radius
    places = np.stack(np.meshgrid(*(np.arange(0, 2 * side, h) for h in spacing), indexing="ij"), -1)
    places = places - side - 0.3
    distance = np.linalg.norm(places, axis=-1)
    if smooth:
        cosines = places @ ways.T / distance[..., None]
        mask = distance < radius + np.exp((cosines - 1) / (0.7 * sizes / radius) ** 2) @ heights
    else:
        mask = distance < radius
        for way, height, size in zip(ways, heights, sizes, strict=True):
            mask |= np.linalg.norm(places - way * (radius + height - size), axis=-1) < size
    return mask, side + 0.3 + ways * (radius + heights)[:, None], heights


def bleb_errors(tips, tops, heights):
    """The relative error in height of each bleb that has a tip within 4 of its top."""
    distances = np.linalg.norm(tops[:, None] - tips[["z", "y", "x"]].to_numpy(), axis=2)
    return (tips.height.to_numpy()[distances.argmin(axis=1)] / heights - 1)[distances.min(1) < 4]
