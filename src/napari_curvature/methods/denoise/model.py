"""The variational model: minimise `(u - f)**2 / 2 + w1 phi(kappa) |gradient u| + w2 |Hessian u|`.

The first-order term is Zhong, Li, Yang and Duan's. The second-order term and the weights are ours.
Intensities are in units of the noise, and lengths in finest voxels. The constants were fitted
together, for mean PSNR over fluorescence images, simulated detectors and photographs.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_curvature.engine.arrays import float_dtype
from napari_curvature.engine.grid import Region
from napari_curvature.engine.progress import check_cancelled
from napari_curvature.kernels.gaussian import gaussian_smooth
from napari_curvature.kernels.lanes import Lanes
from napari_curvature.kernels.missing import find_missing, smooth_into_holes
from napari_curvature.kernels.pieces import pieces, smooth_in_place
from napari_curvature.kernels.primal_dual import Solver, Steps, sparseness
from napari_curvature.kernels.unrolled import pointwise
from napari_curvature.methods.denoise.noise import Noise, correlation_gain
from napari_curvature.methods.penalties import curvature_weight

_STEPS = Steps(primal=0.05, second_share=0.17, softness=0.9)
_PILOT_ITERATIONS = 10
_ROUNDS, _ROUND_ITERATIONS = 2, 14
_PILOT_WEIGHT = 0.3
# Slopes and bends count up to these sizes, or one strong edge would shield the noise around it.
_SLOPE_CAP, _BEND_CAP = 1.2, 2.0
# A bend far above this is a step, which the second-order term would only round off.
_STEP_BEND = 3.5
_START_BLUR, _BRIGHTNESS_BLUR, _STRUCTURE_BLUR = 0.5, 3.0, 5.0
# Dark regions are smoothed as if they had this share of the typical variance on top of their
# own: single photons stand far above their standard deviation.
_ADDED_VARIANCE = 0.3
_LEAST_VARIANCE = 0.1
# The noise level, in grey values, at which the paper's curvature is taken.
_CURVATURE_SCALE = 10.0
BLUR_REACH = 2.6
"""Where a blur ends, in its widths."""


@dataclass(frozen=True)
class Model:
    """The benchmark zeroes the last four fields in turn, to show what each adds."""

    strength: float = 1.0
    penalty: str = "absolute"
    alpha: float = 0.5
    """The weight of total curvature within the first-order term."""
    first: float = 0.74
    second: float = 1.7
    """The weights of the two terms where the image is featureless."""
    relax: float = 1.0
    """How much both weaken with the structure nearby."""

    def halo(self, ratios: Sequence[float], noises: Sequence[Noise]) -> tuple[int, ...]:
        """Beyond this a voxel's influence is under 2% of the noise."""
        effort = max(self.effort(noise) for noise in noises)
        reach = 17.5 * sparseness(ratios) * max(effort, 1) ** 0.6
        return tuple(math.ceil(2 + reach * ratio) for ratio in ratios)

    def solve(self, block: np.ndarray, noises: np.ndarray, ratios: Sequence[float]) -> np.ndarray:
        noise: Noise = noises.item()
        result = block.astype(float_dtype(block.dtype), order="C")
        missing = find_missing(result)
        if missing is not None:
            result[missing] = np.nan
        known = result if missing is None else result[~missing]
        unit = self.strength * noise.sigma * correlation_gain(noise) ** 0.87
        # Noise below the data's rounding cannot be told from it.
        if not known.size or unit <= 1e-12 * (float(known.max()) - float(known.min())):
            return result
        offset = float(known.mean(dtype=float))
        scaled = ((result - offset) / unit).astype(np.float32, copy=False)
        start = scaled if missing is None else smooth_into_holes(scaled, missing, ratios)
        solver = start_solver(scaled, start, ratios)
        level = local_level(start, unit, offset, noise, ratios)
        smooth = self.minimise(solver, level, ratios, self.effort(noise))
        low, high = noise.bounds(result)
        # Adding the change keeps float64 input precise, and missing voxels NaN.
        result += unit * (smooth - scaled)
        return np.clip(result, low, high, out=result)

    def effort(self, noise: Noise) -> float:
        """Stronger smoothing and coarser grain take more iterations."""
        return max(self.strength, 1) ** 0.75 * correlation_gain(noise)

    def minimise(
        self, solver: Solver, level: np.ndarray | float, ratios: Sequence[float], effort: float
    ) -> np.ndarray:
        """Beside the solver and `level`, no array of the block's size is held."""
        sparse = sparseness(ratios)
        np.multiply(level, _PILOT_WEIGHT * sparse**3 * bool(self.first), out=solver.first)
        np.multiply(level, _PILOT_WEIGHT * sparse**0.25 * bool(self.second), out=solver.second)
        solver.run(_PILOT_ITERATIONS, _STEPS, check_cancelled)
        for _ in range(_ROUNDS):
            self._reweight(solver, level, ratios)
            solver.run(round(_ROUND_ITERATIONS * effort), _STEPS, check_cancelled)
        return solver.u

    def _reweight(self, solver: Solver, level: np.ndarray | float, ratios: Sequence[float]) -> None:
        # The weights' own arrays hold the structure nearby until they get their new values.
        sparse, parts = sparseness(ratios), pieces(solver.u.shape)
        slopes, bends = solver.first, solver.second
        for part in parts:
            _capped(solver.slope(part), part_of(level, part), _SLOPE_CAP, out=slopes[part])
            _capped(solver.bend(part), part_of(level, part), _BEND_CAP, out=bends[part])
        for norms in (slopes, bends):
            blur_in_place(norms, _STRUCTURE_BLUR * sparse**1.5, ratios)
        for part in parts:
            start, slope, bend = max(part.start - 1, 0), slopes[part], bends[part]
            around = solver.u[start : part.stop + 1]
            phi = curvature_weight(around, ratios, _CURVATURE_SCALE, self.penalty, self.alpha)
            phi = phi[part.start - start : part.stop - start]
            shared = (part_of(level, part), bend, self.relax * sparse)
            _first_weight(*shared, self.first * sparse**3, slope, phi, out=slope)
            sharp = (solver.bend(part), self.relax / _STEP_BEND)
            _second_weight(*shared, self.second * sparse**0.25, *sharp, out=bend)


@pointwise
def _capped(norm: Lanes, level: Lanes, cap: Lanes) -> Lanes:
    return norm.at_most(cap * level)


@pointwise
def _first_weight(
    level: Lanes, bend: Lanes, relax: Lanes, flat: Lanes, slope: Lanes, phi: Lanes
) -> Lanes:
    return flat * level * phi / (1 + (2.3 * bend + 3.0 * slope) * relax / level)


@pointwise
def _second_weight(
    level: Lanes, bend: Lanes, relax: Lanes, flat: Lanes, own_bend: Lanes, per_step: Lanes
) -> Lanes:
    step = own_bend * per_step / level
    step *= step
    return flat * level / (1 + 5.7 * bend * relax / level + step * step)


def start_solver(target: np.ndarray, start: np.ndarray, ratios: Sequence[float]) -> Solver:
    """`start` is `target` with something plausible where that is NaN."""
    solver = Solver(blur(start, _START_BLUR, ratios), ratios)
    solver.target[...] = target
    return solver


def part_of(level: np.ndarray | float, part: slice | Region) -> np.ndarray | float:
    """Of a level that may be one number for all voxels."""
    return level[part] if isinstance(level, np.ndarray) and level.ndim else level


def blur(values: np.ndarray, width: float, ratios: Sequence[float]) -> np.ndarray:
    """`width` is in finest voxels."""
    return gaussian_smooth(values, [width * ratio for ratio in ratios], BLUR_REACH)


def blur_in_place(values: np.ndarray, width: float, ratios: Sequence[float]) -> None:
    smooth_in_place(values, [width * ratio for ratio in ratios], BLUR_REACH)


def local_variance(brightness: np.ndarray, noise: Noise) -> np.ndarray:
    """Both are in units of the noise."""
    variance = 1 + np.float32(noise.growth / noise.sigma) * brightness
    return np.maximum(variance, max((noise.floor / noise.sigma) ** 2, _LEAST_VARIANCE))


def local_level(
    scaled: np.ndarray, unit: float, offset: float, noise: Noise, ratios: Sequence[float]
) -> np.ndarray | float:
    """The noise around each voxel over `noise.sigma`."""
    if not noise.growth:
        return 1.0
    level, growth = scaled.copy(), noise.growth / noise.sigma**2
    blur_in_place(level, _BRIGHTNESS_BLUR * sparseness(ratios) ** 1.5, ratios)
    line = (growth * unit, 1 + growth * (offset - noise.level), (noise.floor / noise.sigma) ** 2)
    return _deviation(level, *line, out=level)


@pointwise
def _deviation(brightness: Lanes, slope: Lanes, at_zero: Lanes, least: Lanes) -> Lanes:
    variance = (slope * brightness + at_zero).at_least(least)
    return ((variance + _ADDED_VARIANCE) * (1 / (1 + _ADDED_VARIANCE))).root()
