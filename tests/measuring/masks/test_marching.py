import numpy as np
import pytest
from scipy import ndimage
from skimage.measure import find_contours

from napari_curvature.measuring.geometry.loop_curvature import smooth_loop
from napari_curvature.measuring.masks.marching import mask_contours


@pytest.mark.parametrize("smoothness", [0, 1, 3])
def test_outlines_are_those_of_scikit_image(rng, smoothness):
    mask = ndimage.gaussian_filter(rng.normal(size=(50, 60)), smoothness) > 0
    expected = find_contours(mask, 0.5, fully_connected="high", positive_orientation="high")
    for (points, closed), line in zip(mask_contours(mask), expected, strict=True):
        np.testing.assert_array_equal(np.vstack([points, points[: int(closed)]]), line)


@pytest.mark.parametrize("count", [32, 301])
@pytest.mark.parametrize("width", [0.0, 0.6, 1.8, 5.0, 200.0])
def test_smoothing_a_loop_has_the_stated_gain(rng, count, width):
    values = rng.normal(size=count)
    gain = np.exp(-2 * (np.pi * width * np.fft.rfftfreq(count)) ** 2)
    expected = np.fft.irfft(np.fft.rfft(values) * gain * (2 - gain), count)
    np.testing.assert_allclose(smooth_loop(values, width), expected, atol=1e-6)
