"""Where `Noise` and `Filters` lived in version 0.1, whose pickles name them so."""

import sys

from napari_curvature.methods.denoise import noise
from napari_curvature.methods.filters import function as filters

sys.modules |= {f"{__name__}.noise": noise, f"{__name__}.filters": filters}
