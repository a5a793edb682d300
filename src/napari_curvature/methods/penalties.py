"""The three ways in which the total-curvature paper weights an edge by its curvature."""

from collections.abc import Callable, Sequence

import numpy as np

from napari_curvature.kernels.padding import pad
from napari_curvature.kernels.total import total_curvature

PENALTIES: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
    "absolute": lambda kappa, alpha: 1 + alpha * kappa,
    "roto_translation": lambda kappa, alpha: np.sqrt(1 + alpha * kappa * kappa),
    "squared": lambda kappa, alpha: 1 + alpha * kappa * kappa,
}


def curvature_weight(
    u: np.ndarray, ratios: Sequence[float], scale: float, penalty: str, alpha: float
) -> np.ndarray:
    """The paper's phi(kappa) for the surface `scale * u`, which should resemble 8-bit data."""
    if u.ndim == 4:
        return np.stack([curvature_weight(frame, ratios[1:], scale, penalty, alpha) for frame in u])
    kappa = total_curvature(pad(u, u.dtype), [1 / ratio for ratio in ratios], scale)
    return PENALTIES[penalty](kappa, alpha)
