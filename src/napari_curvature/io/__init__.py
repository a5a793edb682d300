"""Opening and saving files."""

import sys

from napari_curvature.io.former_names import FormerNames

sys.meta_path.append(FormerNames())
