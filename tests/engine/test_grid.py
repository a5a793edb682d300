import pytest

from napari_curvature.engine.grid import resolve_grid


@pytest.mark.parametrize(
    ("shape", "arguments", "dims", "spacing"),
    [
        ((5, 6), {}, (0, 1), (1, 1)),
        ((2, 3, 4, 5, 6), {}, (2, 3, 4), (1, 1, 1)),
        ((5, 6, 3), {"axes": "yxs"}, (0, 1), (1, 1)),
        ((5, 2, 6, 7), {"axes": "XCZY", "spacing": (1, 2, 3)}, (2, 3, 0), (2, 3, 1)),
        ((5, 6, 7), {"spacing": (4, 2, 1), "per_plane": True}, (1, 2), (2, 1)),
        ((1, 6, 7), {"spacing": (4, 2, 1)}, (1, 2), (2, 1)),
        ((2, 2, 6, 7), {"axes": "QQYX"}, (2, 3), (1, 1)),
    ],
)
def test_frames_are_found_in_zyx_order(shape, arguments, dims, spacing):
    grid = resolve_grid(shape, **arguments)
    assert (grid.dims, grid.spacing) == (dims, spacing)


@pytest.mark.parametrize(
    ("shape", "arguments", "message"),
    [
        ((5,), {}, "at least 2 dimensions"),
        ((5, 6, 3), {}, "axes='YXS'"),
        ((2,) * 6, {}, "pass axes"),
        ((5, 6), {"axes": "ZYX"}, "axes='ZYX' does not fit"),
        ((5, 6), {"axes": "Y1"}, "axes='Y1' does not fit"),
        ((5, 6, 7), {"axes": "YyX"}, "Y twice"),
        ((5, 6), {"axes": "TX"}, "two or three of Z, Y and X"),
        ((5, 6), {"axes": ["Y", "X"]}, "axes must be a string"),
        ((5, 6, 7), {"axes": "TYX", "spacing": (1, 1, 1)}, "give 2 sizes"),
        ((5, 6), {"spacing": 0.5}, "spacing=0.5 is not a sequence"),
        ((5, 6), {"spacing": (1, 0)}, "spacing must be .* above 0, got 0"),
        ((5, 6), {"spacing": (1, float("nan"))}, "spacing must be .* got nan"),
        ((5, 6), {"per_plane": "no"}, "per_plane must be True or False"),
    ],
)
def test_bad_arguments_are_named(shape, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        resolve_grid(shape, **arguments)
