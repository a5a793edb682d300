"""Kymographs: the public function."""

from typing import Any

import numpy as np

from napari_curvature.engine.checks import check_count, check_number, check_size, check_switch
from napari_curvature.engine.grid import Spacing
from napari_curvature.engine.progress import report, stage
from napari_curvature.engine.remarks import remark
from napari_curvature.measuring.geometry.samples import Measured
from napari_curvature.measuring.kymographs.markers import Loop, marker_places
from napari_curvature.measuring.kymographs.result import Kymograph
from napari_curvature.measuring.objects.function import measure_objects
from napari_curvature.measuring.tracks.timeline import movie_grid
from napari_curvature.stack.calls import takes_stacks

_MOST_VALUES = 20_000_000
Outline = tuple[Loop, dict[str, np.ndarray]]


@takes_stacks
def kymograph(
    labels: Any,
    label: int,
    *,
    image: Any = None,
    intensity: Any = None,
    stain: str = "auto",
    sigma: float | None = None,
    band_width: float | None = None,
    band_side: str = "across",
    positions: int = 200,
    rotation: bool = False,
    unit: str | None = None,
    frame_interval: float | None = None,
    axes: str | None = None,
    spacing: Spacing = None,
) -> Kymograph:
    """Map the curvature, speed and brightness of one 2D outline over position and time.

    A position stays on the same part of the cell while it moves, grows and changes shape.
    Position 0 starts to the right of the centre, and positions run clockwise on the screen.
    A frame in which the object is missing, too small or cut by the border is NaN.

    Parameters
    ----------
    labels : Stack or array
        A 2D movie in which the object keeps its number, as from `track_cells`.
    label : int
        The object's number. If it has holes or pieces, its longest outline is followed.
    image : array, optional
        The image that was segmented, of the same shape. The outline is moved onto its edge,
        which makes curvature and speed far more exact.
    intensity : array or dict, optional
        Another channel, of the same shape, to sample along the outline; or a dict of several.
    stain : str
        What `image` shows: "body", "membrane", "dark", or "auto", which says what it chose.
    sigma : float, optional
        The scale to smooth the outline over, in the unit of `spacing`. By default it follows
        the object and the noise.
    band_width : float, optional
        The width of the band that `intensity` is averaged over, in the unit of `spacing`.
        By default it is 4 pixels.
    band_side : str
        Where that band lies: "across" the outline, "inside" it or "outside" it.
    positions : int
        The number of positions along the outline.
    rotation : bool
        Let the positions turn with a cell that turns. A wave that travels around the cell
        looks the same as a turn, and then stands still too.
    unit : str, optional
        The name of the unit of `spacing`.
    frame_interval : float, optional
        The seconds between frames. Without it, speed is per frame.
    axes : str, optional
        A letter per dimension. By default "TYX".
    spacing : sequence of float, optional
        The pixel size along Y and X.

    Returns
    -------
    Kymograph
        `curvature`, `speed` (outward is positive) and `intensity`, each (frames, positions);
        `points`, `table`, `cross_correlation` and `plot`.

    Examples
    --------
    >>> import numpy as np, napari_curvature as nc
    >>> radius = np.hypot(*np.mgrid[-40:41, -40:41])
    >>> movie = np.array([radius < 20 + 2 * frame for frame in range(6)])
    >>> round(float(nc.kymograph(movie, 1, frame_interval=4).speed.mean()), 1)
    0.5
    """
    grid, time = movie_grid(labels.shape, axes, spacing)
    count = grid.shape[grid.outer_dims[time]]
    if len(grid.dims) == 3 or len(list(grid.frames())) > count:
        raise ValueError(
            f"A kymograph follows one 2D outline, but labels has the axes {grid.axes!r} and the "
            f"shape {grid.shape}: give one plane and one channel of it."
        )
    label = check_count("label", label, at_least=1)
    positions = check_count("positions", positions, at_least=8)
    check_size(count * positions, _MOST_VALUES, "values in a map", "ask for fewer positions")
    interval = None if frame_interval is None else check_number("frame_interval", frame_interval)
    check_switch("rotation", rotation)
    band = {"intensity": intensity, "band_width": band_width, "band_side": band_side}
    with stage(0, 0.8):
        found = measure_objects(
            labels,
            grid,
            sigma,
            only=[label],
            image=image,
            stain=stain,
            expects_one_piece=False,
            **band,
        )
    if not found:
        raise ValueError(f"No frame of labels holds label={label}: give the number of an object.")
    outlines = {one.index[time]: outline for one in found if (outline := _outline(one))}
    _comment(found, outlines, count)
    names = ["curvature", "speed", *found[0].channels]
    maps = {name: np.full((count, positions), np.nan) for name in names}
    with stage(0.8, 1):
        points = _follow(outlines, maps, bool(rotation))
    maps["speed"] /= interval or 1
    places = np.stack([points.imag, points.real], axis=-1)
    return Kymograph(label, maps, places, np.arange(count), unit or "px", interval)


def _outline(one: Measured) -> Outline | None:
    if one.touches_border or not one.pieces:
        return None
    piece = max(one.pieces, key=lambda piece: piece.weights.sum())
    points = piece.points[:, 1] + 1j * piece.points[:, 0]
    centred = points - points.mean()
    order = slice(None, None, 1 if (centred.conj() * np.roll(centred, -1)).imag.sum() > 0 else -1)
    values = piece.values | piece.intensities
    return Loop(points[order], piece.sigma), {name: row[order] for name, row in values.items()}


def _follow(outlines: dict[int, Outline], maps: dict[str, np.ndarray], turn: bool) -> np.ndarray:
    """Fill in `maps`, with speed per frame, and return the markers' points."""
    points = np.full(maps["speed"].shape, complex(np.nan, np.nan))
    tangents = points.copy()
    places = marker_places((loop for loop, _ in outlines.values()), len(points[0]), turn)
    for number, (frame, (loop, values)) in enumerate(outlines.items(), 1):
        markers = next(places)
        points[frame], tangents[frame] = loop.at(markers), loop.tangents(markers)
        for name, row in values.items():
            maps[name][frame] = loop.means(row, markers)
        report(number / len(outlines))
    if len(seen := list(outlines)) > 1:
        # Central differences, so that speed does not lag the other maps by half a frame.
        maps["speed"][seen] = -(np.gradient(points[seen], seen, axis=0) / tangents[seen]).imag
    return points


def _comment(found: list[Measured], outlines: dict[int, Outline], count: int) -> None:
    label = found[0].label
    if lost := len(found) - len(outlines):
        remark(
            f"Label {label} is cut by the border or too small in {lost} of {count} frames, "
            "which are left empty."
        )
    if any(one.parts > 1 for one in found):
        remark(f"Label {label} lies in pieces in some frames: its longest outline was followed.")
    loops = [loop for loop, _ in outlines.values()]
    steps = abs(np.diff([loop.points.mean() for loop in loops]))
    if len(steps) and (steps > 4 * np.median(steps) + 2 * loops[0].points.std()).any():
        remark(f"Label {label} jumps between frames. If it names several objects, track first.")
