"""The outlines of a mask: those of scikit-image's `find_contours` at 0.5, from a compiled loop."""

import numpy as np

from napari_curvature.kernels.jit import inline, kernel

# A cell lies between four pixels. Its corners and sides count clockwise from the top left and the
# top. For each side: the middle of it, and the step to the cell beyond it.
_MIDDLES = np.array([[0, 0.5], [0.5, 1], [1, 0.5], [0.5, 0]])
_STEPS = np.array([[-1, 0], [0, 1], [1, 0], [0, -1]])


def mask_contours(mask: np.ndarray) -> list[tuple[np.ndarray, bool]]:
    """Each outline's (n, 2) vertices, and whether it is closed. Diagonal pixels are joined."""
    if min(mask.shape) < 2:
        return []
    points, spans = _march(np.ascontiguousarray(mask))
    return [(points[start:stop], bool(closed)) for start, stop, closed in spans.tolist()]


@kernel
def _march(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    rows, columns = mask.shape[0] - 1, mask.shape[1] - 1
    corners, total = np.empty((rows, columns), np.uint8), 0
    for r in range(rows):
        for c in range(columns):
            code = mask[r, c] + 2 * mask[r, c + 1] + 4 * mask[r + 1, c + 1] + 8 * mask[r + 1, c]
            corners[r, c] = code
            total += 0 < code < 15
    points, spans = np.empty((4 * total, 2)), np.empty((2 * total, 3), np.int64)
    done, used, count = np.zeros((rows, columns), np.uint8), 0, 0
    for row in range(rows):
        for column in range(columns):
            if corners[row, column] == 0 or corners[row, column] == 15:
                continue
            for entry in (1, 0, 3, 2):
                if not _enters(corners[row, column], entry) or done[row, column] >> entry & 1:
                    continue
                r, c, side, closed = _beginning(corners, row, column, entry)
                start = used
                while True:
                    points[used, 0], points[used, 1] = r + _MIDDLES[side, 0], c + _MIDDLES[side, 1]
                    if not (0 <= r < rows and 0 <= c < columns):
                        used += 1
                        break
                    if done[r, c] >> side & 1:
                        break
                    used += 1
                    done[r, c] |= 1 << side
                    side = _exit(corners[r, c], side)
                    r, c, side = r + _STEPS[side, 0], c + _STEPS[side, 1], (side + 2) % 4
                spans[count, 0], spans[count, 1], spans[count, 2] = start, used, closed
                count += 1
    return points[:used], spans[:count]


@inline
def _enters(code: int, side: int) -> bool:
    return (code >> side & 1) == 0 and (code >> (side + 1) % 4 & 1) == 1


@inline
def _exit(code: int, entry: int) -> int:
    side = (entry + 3) % 4
    while not code >> side & 1:
        side = (side + 3) % 4
    return side


@inline
def _beginning(
    corners: np.ndarray, row: int, column: int, entry: int
) -> tuple[int, int, int, bool]:
    """Walk back to where an open outline enters the image. A closed one begins where it enters
    its last cell in reading order."""
    r, c, side, last, start = row, column, entry, -1, (row, column, entry, True)
    while True:
        r0, c0 = r + _STEPS[side, 0], c + _STEPS[side, 1]
        if not (0 <= r0 < corners.shape[0] and 0 <= c0 < corners.shape[1]):
            return r, c, side, False
        if r * corners.shape[1] + c > last:
            last, start = r * corners.shape[1] + c, (r, c, side, True)
        r, c, side = r0, c0, (side + 3) % 4
        while not _enters(corners[r, c], side):
            side = (side + 1) % 4
        if r == row and c == column and side == entry:
            return start
