"""The scripts that open a window run as written, on the first frames of their samples."""

import re
import runpy
from pathlib import Path

import napari
import pytest

import napari_curvature as nc
from napari_curvature.plugin.samples import moving, still

ROOT = Path(__file__).parents[2]


@pytest.fixture
def play(viewer, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(napari, "Viewer", lambda: viewer)
    monkeypatch.setattr("sys.argv", ["script", str(tmp_path)])
    monkeypatch.setattr(moving, "_FRAMES", 8)
    return lambda name: runpy.run_path(str(ROOT / name))


def test_the_scripted_session(play, monkeypatch):
    ((cells, *about),) = still.noisy_cells()
    monkeypatch.setattr(still, "noisy_cells", lambda: [(cells[:2, :, :72, :72], *about)])
    assert list(play("examples/session.py")["table"].frame) == [0, 1]
    assert nc.open_stack("denoised.ome.tif").spacing == (0.75, 0.25, 0.25)


@pytest.mark.shown
def test_the_walk_throughs(play, tmp_path):
    play("scripts/screenshots.py")
    assert {path.stem for path in tmp_path.glob("*.png")} == set(
        re.findall(r"images/(\w+)", (ROOT / "docs/walk-throughs.md").read_text("utf-8"))
    )
