"""Samples for kymographs and filaments."""

import numpy as np
from scipy import ndimage

from napari_curvature.plugin.samples.still import LayerData

PIXEL, INTERVAL = 0.2, 2.0
"""In micrometres and seconds."""
_FRAMES, _SHAPE = 30, (128, 176)
# Each bleb's direction in radians, and the frame at which it is largest.
_BLEBS = ((0.2, 3), (-0.9, 8), (1.1, 12), (2.7, 15), (-0.2, 19), (-2.0, 22), (0.8, 26))
# The protein follows the curvature by this many frames.
_DELAY = 2


def _radii(angles: np.ndarray, frame: float) -> np.ndarray:
    """In pixels: an oval whose blebs come quickly and go slowly."""
    radii = 33 + 4 * np.cos(2 * angles + 0.5 * np.sin(frame / 6))
    for direction, peak in _BLEBS:
        height = 9 * np.exp(-(((frame - peak) / (2.5 if frame < peak else 4.5)) ** 2))
        radii += height * np.exp(22 * (np.cos(angles - direction) - 1))
    return radii


def _photographed(light: np.ndarray, photons: float, seed: int) -> np.ndarray:
    """As a camera with an offset of 100 and a gain of 4 would see it."""
    random = np.random.default_rng(seed)
    counts = random.poisson(photons * (ndimage.gaussian_filter(light, 1.0, axes=(-2, -1)) + 0.04))
    return random.normal(100 + 4 * counts, 3).round().astype(np.uint16)


def crawling_cell() -> list[LayerData]:
    angles = np.linspace(-np.pi, np.pi, 721)
    y, x = np.indices(_SHAPE)
    membrane, protein = np.empty((2, _FRAMES, *_SHAPE))
    for frame in range(_FRAMES):
        arms = (x - 58 - 1.8 * frame) + 1j * (y - 62 - 5 * np.sin(frame / 9))
        nearest = np.round((np.angle(arms) + np.pi) / (angles[1] - angles[0])).astype(int)
        radii, earlier = _radii(angles, frame), _radii(angles, frame - _DELAY)
        slant = np.hypot(1, np.gradient(radii, angles) / radii)
        outside = (abs(arms) - radii[nearest]) / slant[nearest]
        steps = np.gradient(earlier * np.exp(1j * angles))
        bend = np.gradient(np.unwrap(np.angle(steps))) / abs(steps)
        rim, body = np.exp(-(outside**2) / 1.5), np.clip(0.5 - outside, 0, 1)
        membrane[frame] = rim + 0.12 * body
        protein[frame] = rim * np.clip(0.3 + 5 * bend, 0.05, None)[nearest] + 0.08 * body
    layout = {
        "scale": (INTERVAL, PIXEL, PIXEL),
        "units": ("s", "um", "um"),
        "axis_labels": tuple("TYX"),
        "blending": "additive",
    }
    return [
        (_photographed(light, 160, seed), {"name": name, "colormap": colour, **layout}, "image")
        for seed, (light, name, colour) in enumerate(
            [(membrane, "membrane", "magenta"), (protein, "protein", "green")]
        )
    ]


def filaments() -> list[LayerData]:
    """A ring of radius 5 micrometres, arcs of radius 8, 16 and 32, a line and two waves."""
    light, along = np.zeros((256, 256)), np.arange(0, 1, 1 / 2000)
    # The start as x + iy and the length, in pixels; and the heading along the way.
    for start, length, headings in (
        (205 + 25j, 50 * np.pi, 2 * np.pi * along),
        (25 + 70j, 110, -1.2 + 110 / 40 * along),
        (20 + 150j, 170, -1.0 + 170 / 80 * along),
        (60 + 240j, 210, -1.4 + 210 / 160 * along),
        (135 + 15j, 225, 1.3 + 0 * along),
        (15 + 200j, 240, 0.1 + 0.6 * np.sin(5 * np.pi * along)),
        (235 + 95j, 120, 1.7 + 0.7 * np.cos(3 * np.pi * along)),
    ):
        points = start + np.cumsum(np.exp(1j * headings)) * length / len(along)
        for dy, dx in np.ndindex(2, 2):
            y, x = points.imag.astype(int) + dy, points.real.astype(int) + dx
            shares = (1 - abs(points.imag - y)) * (1 - abs(points.real - x))
            np.add.at(light, (y, x), shares * length / len(along))
    layout = {"scale": (PIXEL, PIXEL), "units": ("um", "um"), "axis_labels": tuple("YX")}
    return [(_photographed(light, 200, 0), {"name": "filaments", **layout}, "image")]
