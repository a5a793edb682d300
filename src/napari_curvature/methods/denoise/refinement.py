"""The second stage, ours: Wiener filters of several window sizes, after an Anscombe transform.

Large windows give flat regions and everything coarse. Where there is detail, small windows and
the pilot add theirs. The constants were fitted together, for mean PSNR over fluorescence images
and photographs. Intensities are in units of the noise.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_curvature.engine.blocks import Block, grow, snap
from napari_curvature.engine.grid import Region
from napari_curvature.engine.progress import check_cancelled
from napari_curvature.kernels.lanes import Lanes
from napari_curvature.kernels.unrolled import pointwise
from napari_curvature.methods.denoise import wiener
from napari_curvature.methods.denoise.model import BLUR_REACH, blur, part_of
from napari_curvature.methods.denoise.noise import Noise, correlation_gain, power_spectrum
from napari_curvature.methods.denoise.spectrum import cosine_basis
from napari_curvature.methods.denoise.survey import Survey
from napari_curvature.methods.denoise.wiener import Powers


class Window(NamedTuple):
    depth: int
    side: int
    step: int
    powers: Powers
    prior: float
    slope: float = 0.0
    """The signal-to-noise ratio is multiplied by `2**prior * frequency**slope`."""
    share: float = 0.0
    """Its part in the detail."""
    sparsity: int = 1
    """As in `wiener.Lattice`."""


class FilterBank(NamedTuple):
    windows: tuple[Window, ...]
    """The largest first."""
    pilot_share: float
    detail: float
    """Detail is what a Gaussian of this width takes away."""
    coarse: tuple[float, ...]
    """What is coarser than a Gaussian of these widths, in voxels, stays as in the data."""


_LARGE = Powers(0.44, 0.27, -0.45, 1.27, 0.15)
_SMALL = Powers(-0.46, 0.78, -0.12, 1.0, 0.9)
_DEEP = Powers(1.2, 0.12, -1.0, 1.0, 0.25)
_BANKS = {
    2: FilterBank(
        (
            Window(1, 32, 8, _LARGE, prior=0.1, sparsity=2),
            Window(1, 16, 8, _LARGE, prior=0.6, share=0.28),
            Window(1, 8, 2, _SMALL, prior=-0.8, slope=0.7, share=0.38, sparsity=2),
        ),
        pilot_share=0.08,
        detail=5.0,
        coarse=(11.0, 11.0),
    ),
    3: FilterBank(
        (
            Window(4, 32, 16, _DEEP, prior=0.9, slope=-0.4),
            Window(8, 16, 8, _DEEP, prior=-0.6, slope=-0.4, share=0.5),
        ),
        pilot_share=0.45,
        detail=3.0,
        coarse=(2.5, 8.0, 8.0),
    ),
}
LATTICE = (4, 16, 16)
"""Steps that all windows of a volume share. Those that touch a part cut on them end one step past
it, so only that far must the pilot be good."""
# Detail counts by half where the large windows find this much of it.
_LEAST_ACTIVITY = 0.003
# Where correlated noise is weak, the pilot has smoothed too much; where strong, too little.
_SPECTRUM_POWER, _MOST_COLOUR = -0.7, 4.5
# Activity is the mean square of what a Gaussian of this width takes away.
_FINE = 1.8
# The noise level follows the pilot under this blur, with a little more where it is darkest.
_STABILISING_BLUR, _ADDED_VARIANCE = 1.7, 0.13
# With more photons than one over this, too little light is lost to be worth returning.
_LEAST_SHOT_SHARE = 0.05


def refine(
    data: np.ndarray,
    pilot: np.ndarray,
    variance: np.ndarray,
    survey: Survey,
    origin: Sequence[int],
    part: Block,
) -> np.ndarray:
    """The region `part.outer` of a block that begins at `origin` in the image.

    It is exact in `part.inner`, and nearly so in the margin around that.

    `variance` is a factor on the noise, of each voxel or of all. `pilot` is overwritten.
    """
    bank, ratios = _BANKS[data.ndim], survey.ratios
    if survey.shared_in_time is not None:
        bank = _with_fewer_windows(bank)
    guide = blur(pilot, _STABILISING_BLUR, ratios)
    transform = _transform(survey.noise)
    even = _stabilised(data, guide, *transform)
    _stabilised(pilot, guide, *transform, out=pilot)
    # With few photons, the filters and the transform lose light.
    shot_share = min(abs(survey.noise.growth) / survey.noise.sigma, 1) ** 2
    widest = bank.coarse if shot_share > _LEAST_SHOT_SHARE else [bank.detail * r for r in ratios]
    margins = [
        max(round(BLUR_REACH * width), own.start - wanted.start, wanted.stop - own.stop)
        for width, own, wanted in zip(widest, *part, strict=True)
    ]
    part = Block(part.outer, grow(part.inner, margins, data.shape))
    base, *others = (
        _filter((even, pilot, variance), window, survey, origin, part.outer)
        for window in bank.windows
    )
    del even
    activity = _squared_difference(base, blur(base, _FINE, ratios))
    activity = blur(activity, 0.7 * bank.detail, ratios)
    # Under coarse grain, a window holds too few independent values to judge by.
    pilot_share = min(bank.pilot_share + survey.noise.correlation**4, 0.5)
    detail = _plus_share(0.0, pilot_share, pilot[part.outer], base)
    for window, other in zip(bank.windows[1:], others, strict=True):
        _plus_share(detail, window.share, other, base, out=detail)
    del others, other
    broad = blur(detail, bank.detail, ratios)
    result = _with_detail(base, detail, broad, activity, part_of(variance, part.outer), out=detail)
    del base, broad, activity
    _unstabilised(result, guide[part.outer], *transform, out=result)
    if shot_share > _LEAST_SHOT_SHARE:
        result += shot_share * blur(data[part.outer] - result, 1, bank.coarse)
    return np.asarray(result[part.keep])


def _with_fewer_windows(bank: FilterBank) -> FilterBank:
    """Half as many windows cost a few hundredths of a dB, and pay for comparing frames."""
    windows = (one._replace(step=one.step * one.sparsity, sparsity=1) for one in bank.windows)
    return bank._replace(windows=tuple(windows))


@pointwise
def _squared_difference(a: Lanes, b: Lanes) -> Lanes:
    return (a - b) * (a - b)


@pointwise
def _plus_share(total: Lanes, share: Lanes, other: Lanes, base: Lanes) -> Lanes:
    return total + share * (other - base)


@pointwise
def _with_detail(
    base: Lanes, detail: Lanes, broad: Lanes, activity: Lanes, variance: Lanes
) -> Lanes:
    return base + (detail - broad) * (activity / (activity + _LEAST_ACTIVITY * variance))


def _transform(noise: Noise) -> tuple[float, ...]:
    """The variance at 0, its growth, and the range over which it grows."""
    growth = noise.growth / noise.sigma
    if not growth:
        return 1.0, 0.0, 0.0, 0.0
    knee = np.clip((min(noise.floor / noise.sigma, 1) ** 2 - 1) / growth, -1e30, 1e30)
    return 1 + _ADDED_VARIANCE, growth, *((knee, np.inf) if growth > 0 else (-np.inf, knee))


def _tangent(guide: Lanes, *transform: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """A point on the transform that evens the noise, before and after it; and the noise there.

    The data follow along the tangent at `guide`, so that inverting it adds little bias.
    """
    at_zero, growth, low, high = transform
    growing = guide.at_least(low).at_most(high)
    sigma = (growth * growing + at_zero).root()
    return growing, 2 * growing / (sigma + at_zero.root()), sigma


@pointwise
def _stabilised(values: Lanes, guide: Lanes, *transform: Lanes) -> Lanes:
    before, after, sigma = _tangent(guide, *transform)
    return after + (values - before) / sigma


@pointwise
def _unstabilised(values: Lanes, guide: Lanes, *transform: Lanes) -> Lanes:
    before, after, sigma = _tangent(guide, *transform)
    return before + sigma * (values - after)


def _filter(
    arrays: Sequence[np.ndarray],
    window: Window,
    survey: Survey,
    origin: Sequence[int],
    region: Region,
) -> np.ndarray:
    """Data, pilot and variance through every window that touches `region`."""
    shape = arrays[0].shape
    sides = (window.depth, window.side, window.side)[-len(shape) :]
    steps = (window.depth // 2, window.step, window.step)[-len(shape) :]
    cut, pads, inside, corner = [], [], [], []
    snapped = snap(region, steps, origin)
    for axis, (part, side, step) in enumerate(zip(region, sides, steps, strict=True)):
        first, last = snapped[axis].start - (side - step), snapped[axis].stop + (side - step)
        corner.append((origin[axis] + first) // step)
        cut.append(slice(max(first, 0), min(last, shape[axis])))
        pads.append((max(-first, 0), max(last - shape[axis], 0)))
        inside.append(slice(part.start - first, part.stop - first))
    tables = _tables(window, survey)
    lattice = wiener.Lattice(window.step, window.sparsity, sum(corner[-2:]) % window.sparsity)

    def plane(number: int, planes: tuple[np.ndarray, np.ndarray, np.ndarray]) -> np.ndarray:
        check_cancelled()
        return wiener.filter_plane(*planes, tables[number], lattice, window.powers)

    if len(shape) == 2:
        data, pilot, variance = (
            np.pad(array[tuple(cut)], pads, "symmetric") if array.ndim else array
            for array in arrays
        )
        return plane(0, (data, pilot, variance))[tuple(inside)]
    basis, across = cosine_basis(window.depth).astype(np.float32), wiener.taper(window.depth)
    # Tapers half a window apart add up to a constant.
    back = (basis * across * (window.depth / 2)).T
    planes = np.pad(np.arange(shape[0])[cut[0]], pads[0], "symmetric")
    result = np.zeros((len(planes), *(part.stop - part.start for part in region[1:])), np.float32)
    for start in range(0, len(planes) - window.depth + 1, steps[0]):
        slab = slice(start, start + window.depth)
        data, pilot, variance = (
            np.pad(array[planes[slab], cut[1], cut[2]], [(0, 0), *pads[1:]], "symmetric")
            if array.ndim
            else array
            for array in arrays
        )
        noise = wiener.mix_planes(across[None], variance)[0] if variance.ndim else variance
        bands = [wiener.mix_planes(basis, array) for array in (data, pilot)]
        for number in range(window.depth):
            bands[0][number] = plane(number, (bands[0][number], bands[1][number], noise))
        result[slab] += wiener.mix_planes(back, bands[0])[:, inside[1], inside[2]]
    return result[inside[0]]


@functools.lru_cache(maxsize=32)
def _tables(window: Window, survey: Survey) -> np.ndarray:
    """For each frequency along Z, what `wiener.filter_plane` takes."""
    side, depth = window.side, window.depth
    spectrum = power_spectrum(survey.noise, side)
    lags = np.subtract.outer(np.arange(depth), np.arange(depth))
    along = cosine_basis(depth)
    along = np.diag(along @ survey.shared_in_depth ** abs(lags) @ along.T)
    colour = _SPECTRUM_POWER * np.log2(
        np.minimum(spectrum / correlation_gain(survey.noise) ** 0.8, _MOST_COLOUR)
    )
    tables = []
    for number, power in enumerate(np.maximum(along, 0.05)):
        in_depth = number * side / depth * survey.ratios[0]
        frequency = (np.hypot(np.hypot(*np.indices((side, side))), in_depth) + 1) / side
        prior = window.prior + window.slope * np.log2(frequency) + colour
        if not number:
            # The window's mean passes whole, which keeps the image's.
            prior[0, 0] = 1e3
        tables.append([1 / (power * spectrum), prior])
    return np.array(tables, np.float32)
