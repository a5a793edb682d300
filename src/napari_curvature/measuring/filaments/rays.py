"""Ridge tracking: each step takes the short ray of most contrast, less a penalty on turning. Ours.

Places are (z, y, x) in units of the filament's scale, its Gaussian radius; a 2D image is a
volume of one plane. `zoom` holds the voxels per unit along each axis, and then how much wider a
filament looks along Z. A ray compares its own brightness with that of its flanks.
"""

import math

import numpy as np

from napari_curvature.kernels.jit import inline, kernel

RAY = 7
"""The length of a ray."""
FLANK = 2.5
"""How far from a ray its flanks lie."""
TIP = 3
"""The length at each end of a line that may be off the crest."""
# A step turns by up to this many times this angle. A turn by the third costs a ridge's height.
_TURNS, _TURN, _STIFFNESS = 4, 0.11, 0.7
# A walk ends after this many steps along a filament that is traced already.
_RETRACED = 12
# Tangents with this cosine are parallel.
_PARALLEL = 0.93

Vector = tuple[float, float, float]


@inline
def _along(a: Vector, b: Vector, distance: float) -> Vector:
    return a[0] + distance * b[0], a[1] + distance * b[1], a[2] + distance * b[2]


@inline
def _unit(a: Vector) -> Vector:
    length = math.sqrt(a[0] * a[0] + a[1] * a[1] + a[2] * a[2])
    return a[0] / length, a[1] / length, a[2] / length


@inline
def _across(tangent: Vector) -> tuple[Vector, Vector]:
    """Two normals, of which the first lies in the plane."""
    side = _unit((0.0, 1e-9 - tangent[2], tangent[1]))
    up = tangent[1] * side[2] - tangent[2] * side[1]
    return side, (up, -tangent[0] * side[2], tangent[0] * side[1])


@kernel
def _mean_along(image: np.ndarray, start: Vector, step: Vector) -> float:
    """In voxels. NaN if nearly all of the ray is unknown."""
    depth, height, width = image.shape
    total, count = 0.0, 0
    for k in range(RAY):
        z, y, x = _along(start, step, k + 0.5)
        if 0 <= z <= depth - 1 and 0 <= y < height - 1 and 0 <= x < width - 1:
            plane, row, column = min(int(z), max(depth - 2, 0)), int(y), int(x)
            fy, fx, value = y - row, x - column, 0.0
            for dz in range(min(depth, 2)):
                p = plane + dz
                near = image[p, row, column] * (1 - fx) + image[p, row, column + 1] * fx
                far = image[p, row + 1, column] * (1 - fx) + image[p, row + 1, column + 1] * fx
                value += (near * (1 - fy) + far * fy) * (z - plane if dz else 1 - z + plane)
            if not math.isnan(value):
                total, count = total + value, count + 1
    return total / count if count else math.nan


@kernel
def _ray(
    image: np.ndarray, zoom: np.ndarray, place: Vector, tangent: Vector
) -> tuple[float, float]:
    """How far a ray stands above the mean of its flanks, and above the brightest.

    A filament that crosses adds nothing to the first. An edge gives nothing in the second.
    """
    start = place[0] * zoom[0], place[1] * zoom[1], place[2] * zoom[2]
    step = tangent[0] * zoom[0], tangent[1] * zoom[1], tangent[2] * zoom[2]
    side, up = _across(tangent)
    middle, total, count, brightest = _mean_along(image, start, step), 0.0, 0, -math.inf
    for k in range(4 if len(image) > 1 else 2):
        normal = side if k < 2 else up
        offset = normal[0] * zoom[0] * zoom[3], normal[1] * zoom[1], normal[2] * zoom[2]
        flank = _mean_along(image, _along(start, offset, FLANK if k % 2 else -FLANK), step)
        if not math.isnan(flank):
            total, count, brightest = total + flank, count + 1, max(brightest, flank)
    if count < 2 or math.isnan(middle):
        return 0.0, 0.0
    return middle - total / count, middle - brightest


@kernel
def ray_heights(
    image: np.ndarray, zoom: np.ndarray, places: np.ndarray, tangents: np.ndarray
) -> np.ndarray:
    """(2, n): both heights of the ray from each place."""
    heights = np.empty((2, len(places)))
    for i in range(len(places)):
        place = places[i, 0], places[i, 1], places[i, 2]
        tangent = tangents[i, 0], tangents[i, 1], tangents[i, 2]
        heights[0, i], heights[1, i] = _ray(image, zoom, place, tangent)
    return heights


@kernel
def walk(
    image: np.ndarray,
    zoom: np.ndarray,
    traced: np.ndarray,
    path: np.ndarray,
    count: int,
    tangent: Vector,
    level: float,
    floor: float,
) -> int:
    """Lengthen the first `count` points of `path` along the ridge, and return their new number.

    `traced` holds 127 times the tangent of each filament so far. `level` is the ridge's height at
    the start, and `floor` the least height that is no noise.
    """
    place = path[count - 1, 0], path[count - 1, 1], path[count - 1, 2]
    lost, repeats, tilts = 0, 0, _TURNS if len(image) > 1 else 0
    while count < len(path) and lost <= RAY and repeats < _RETRACED:
        predicted = _predicted(path, count, tangent)
        side, up = _across(predicted)
        best, ahead, height, clear = -math.inf, tangent, 0.0, 0.0
        for i in range(-_TURNS, _TURNS + 1):
            for j in range(-tilts, tilts + 1):
                if i * i + j * j <= _TURNS**2:
                    trial = _unit(_along(_along(predicted, side, i * _TURN), up, j * _TURN))
                    mean, least = _ray(image, zoom, place, trial)
                    # A brighter filament that crosses must not lure the walk away.
                    score = mean / level if mean < level else 1.2 - 0.2 * level / mean
                    score -= (i * i + j * j) * (_TURN / _STIFFNESS) ** 2
                    if score > best:
                        best, ahead, height, clear = score, trial, mean, least
        tangent, place = ahead, _along(place, ahead, 1.0)
        z, y, x = place[0] * zoom[0] + 0.5, place[1] * zoom[1] + 0.5, place[2] * zoom[2] + 0.5
        if not (0 <= z < image.shape[0] and 0 <= y < image.shape[1] and 0 <= x < image.shape[2]):
            break
        if _closes_loop(path, count, place, tangent):
            break
        if height > floor and clear > 0.25 * height:
            lost, level = 0, level + 0.1 * (min(height, 1.5 * level) - level)
        else:
            lost += 1
        cosine = 0.0
        for axis in range(3):
            path[count, axis] = place[axis]
            cosine += traced[int(z), int(y), int(x), axis] * tangent[axis] / 127
        repeats, count = repeats + 1 if abs(cosine) > _PARALLEL else 0, count + 1
    return count - repeats


@inline
def _predicted(path: np.ndarray, count: int, tangent: Vector) -> Vector:
    """The next tangent, if the walk goes on turning as it has."""
    span = min((count - 1) // 2, RAY)
    if span < 3:
        return tangent
    a, b, c = path[count - 1], path[count - 1 - span], path[count - 1 - 2 * span]
    turn = a[0] - 2 * b[0] + c[0], a[1] - 2 * b[1] + c[1], a[2] - 2 * b[2] + c[2]
    chord = _unit((a[0] - b[0], a[1] - b[1], a[2] - b[2]))
    # Half from the last step and half from the arc behind it, so that one swerve is undone.
    return _unit(_along(_along(tangent, chord, 1.0), turn, (span + 3) / 2 / span**2))


@inline
def _closes_loop(path: np.ndarray, count: int, place: Vector, tangent: Vector) -> bool:
    """Whether the walk has run into its own track, as on a ring."""
    for i in range(count - RAY):
        near, cosine = 0.0, 0.0
        for axis in range(3):
            near += (path[i, axis] - place[axis]) ** 2
            cosine += (path[i + 1, axis] - path[i, axis]) * tangent[axis]
        if near < 2 and abs(cosine) > 0.8:
            return True
    return False
