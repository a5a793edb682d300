import numpy as np

from napari_curvature.methods import padding


def test_the_zeros_of_a_dark_picture_are_not_traced(rng, monkeypatch):
    monkeypatch.setattr(padding, "_seams", None)
    discs = np.hypot(*(np.indices((256, 256)) % 64 - 32)) < 14
    image = rng.poisson(0.4 + 20 * discs).astype("f4")
    image[:2, :2] = 0
    assert not padding.zeros_are_padding([image])


def test_the_gaps_of_a_wide_mosaic_are_padding_and_those_around_cut_out_cells_are_not(rng):
    y, x = np.indices((120, 800)) % 40
    values = rng.normal(500, 20, y.shape)
    assert padding.zeros_are_padding([values * (np.minimum(y, x) > 4)])
    assert not padding.zeros_are_padding([values * (np.hypot(y - 20, x - 20) < 9)])
