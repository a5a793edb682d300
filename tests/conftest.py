import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data_folder():
    """The folder of public test images, which is not part of the project."""
    folder = os.environ.get("NAPARI_CURVATURE_DATA")
    if not folder:
        pytest.skip("set NAPARI_CURVATURE_DATA to the folder of test images")
    return Path(folder)


@pytest.fixture
def rng():
    return np.random.default_rng(0)
