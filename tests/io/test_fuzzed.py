"""Whatever a description says, the pixels come back or the error names the file."""

import json

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_curvature.io.opening import read_stack

PLANE = np.arange(30, dtype="u2").reshape(5, 6)
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from(["YX", "Q", "#12", ""]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["operation", "parameters"]), inner)
    ),
    max_leaves=5,
)
FIELDS = ["steps", "axes", "stored_as", "shape", "channel_names", "channel_colors", "value_unit"]
KEYS = ["unit", "spacing", "finterval", "tunit", "xorigin", "axes", "scales", "units", "yunit"]
TEXTS = ["", "-1", "0", "nan", "inf", "1e400", "X,Y", "2,3", "0,x", "um,um", r"\u00B5m", "true"]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzzed") / "odd.tif"


def check(path):
    stack = read_stack(path)
    np.testing.assert_array_equal(stack.data.compute(scheduler="sync"), PLANE)
    assert all(0 < size < np.inf for size in stack.spacing), repr(stack)


@settings(max_examples=120)
@given(st.dictionaries(st.sampled_from(FIELDS), VALUES))
def test_any_record(path, fields):
    record = json.dumps({"software": "napari-curvature", **fields})
    tifffile.imwrite(path, PLANE, imagej=True, metadata={"Info": record})
    check(path)


@settings(max_examples=120)
@given(st.dictionaries(st.sampled_from(KEYS), st.sampled_from(TEXTS)))
def test_any_calibration_in_an_imagej_header(path, header):
    lines = "".join(f"{key}={value}\n" for key, value in header.items())
    tifffile.imwrite(path, PLANE, description=f"ImageJ=1.5\n{lines}", metadata=None)
    check(path)
