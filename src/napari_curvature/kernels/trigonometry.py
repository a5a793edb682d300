"""An arctangent that vectorises. The C library's is a call, which keeps a loop scalar."""

import math

from napari_curvature.kernels.jit import inline
from napari_curvature.kernels.neighbours import larger, smaller

_TAN_EIGHTH = math.tan(math.pi / 8)


@inline
def arctan2(y: float, x: float) -> float:
    """Within 1e-12 of `math.atan2`, for finite arguments."""
    low, high = smaller(abs(x), abs(y)), larger(abs(x), abs(y))
    # Turning by 45 degrees brings every ratio under tan(pi / 8), where the series is short.
    turned = low > _TAN_EIGHTH * high
    t = (low - high if turned else low) / (low + high if turned else larger(high, 1e-300))
    square = t * t
    series = 0.0
    for power in range(27, 0, -2):
        series = 1 / power - square * series
    angle = t * series + (math.pi / 4 if turned else 0.0)
    angle = math.pi / 2 - angle if abs(y) > abs(x) else angle
    return math.copysign(math.pi - angle if x < 0 else angle, y)
