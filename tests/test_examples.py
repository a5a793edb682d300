"""The examples and the manual's code run as written."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import references
import tifffile

import napari_curvature as nc

ROOT = Path(__file__).parents[1]


def run(folder, *arguments, environment=os.environ):
    subprocess.run([sys.executable, *map(str, arguments)], cwd=folder, env=environment, check=True)


def test_the_demo_saves_its_results_without_a_display(tmp_path):
    if sys.platform != "linux":
        pytest.skip("there is always a display")
    run(
        tmp_path,
        ROOT / "examples/demo.py",
        environment={k: v for k, v in os.environ.items() if "DISPLAY" not in k},
    )
    assert len(pd.read_csv(tmp_path / "demo-output/curvature.csv")) == 20
    assert (tmp_path / "demo-output/curvature.png").stat().st_size > 10_000


@pytest.mark.parametrize("page", ["README.md", "docs/scripting.md"])
def test_the_code_in_the_manual(tmp_path, monkeypatch, rng, page):
    monkeypatch.chdir(tmp_path)
    stack = rng.poisson(9 + 99 * references.blobs((8, 48, 48))).astype(np.uint16)
    for name in ("cells.tif", "other.tif"):
        tifffile.imwrite(name, stack, imagej=True, metadata={"axes": "ZYX", "spacing": 2})
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S)
    exec("\n".join(block for block in blocks if "--8<--" not in block), {})
    assert nc.open_stack("clean.ome.zarr").data.shape == stack.shape
