import gc
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup():
    """napari collects garbage for every window and layer that it closes, and each time would go
    through the millions of objects that compiling leaves. A window that lingers must stay
    collectable, or napari reports it as leaked."""
    canvas = sys.modules.get("napari._qt.qt_viewer")
    if not (canvas and getattr(canvas.QtViewer, "_instances", True)):
        gc.collect()
        gc.freeze()


@pytest.fixture(scope="session")
def data_folder():
    """The folder of public test images, which is not part of the project."""
    folder = os.environ.get("NAPARI_CURVATURE_DATA")
    if not folder:
        pytest.skip("set NAPARI_CURVATURE_DATA to the folder of test images")
    return Path(folder)


@pytest.fixture
def brief_training(monkeypatch):
    """For tests that need some learned filters, and do not ask how good they are."""
    monkeypatch.setattr("napari_curvature.methods.filters.training._STEPS", 40)


@pytest.fixture
def rng():
    return np.random.default_rng(0)
