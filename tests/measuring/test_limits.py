"""What is too large is refused at once, with its limit."""

import numpy as np
import pytest

import napari_curvature as nc


def test_too_many_objects_to_track():
    frame = np.arange(1, 320**2 + 1).reshape(320, 320)
    with pytest.raises(ValueError, match="102,400 objects in a frame, and the limit is 100,000"):
        nc.track_cells(np.stack([frame, frame]), background=0)


def test_too_many_positions_and_faces():
    with pytest.raises(ValueError, match="fewer positions"):
        nc.kymograph(np.ones((9, 8, 8), int), 1, positions=10**7)
    with pytest.raises(ValueError, match="30,000,000 faces"):
        nc.mesh_curvature(np.eye(3), np.broadcast_to([0, 1, 2], (30_000_000, 3)))
