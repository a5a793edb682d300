import json

import dask.array as da
import numpy as np
import pytest
import references

import napari_curvature as nc
from napari_curvature.methods.filters.training import energy, loss_and_gradient


def noisy(seed, shape=(100, 100)):
    return np.random.default_rng(seed).normal(16 * references.blobs(shape, seed), 1)


@pytest.mark.parametrize("norm", [1, 2])
@pytest.mark.parametrize("ratios", [(1, 1), (0.5, 1, 1)])
def test_the_gradient_matches_finite_differences(rng, norm, ratios):
    patches = rng.normal(size=(2, 7, 8, 9)[: len(ratios) + 1])
    kernels = rng.normal(0, 0.1, (2, 4, 3 ** len(ratios) - 1))
    gradient = loss_and_gradient(kernels, patches, 3, norm, ratios)[1]
    for direction in rng.normal(size=(5, *kernels.shape)):
        ahead, behind = (
            loss_and_gradient(kernels + h * direction, patches, 3, norm, ratios)[0]
            for h in (1e-8, -1e-8)
        )
        assert (ahead - behind) / 2e-8 == pytest.approx((gradient * direction).sum(), rel=1e-4)


@pytest.mark.parametrize("spacing", [(1, 1), (2, 1, 1)])
def test_with_the_half_windows_it_is_two_steps_of_flow(rng, spacing):
    windows = [np.delete(w, w.size // 2).tolist() for w in references.half_windows(spacing)]
    image, filters = rng.random((6, 40, 41)[-len(spacing) :]), nc.Filters([windows] * 2, 1, 2)
    result = nc.apply_filters(image, filters)
    np.testing.assert_allclose(result, nc.wmc_flow(image, 2, spacing=spacing), atol=1e-12)
    np.testing.assert_array_equal(nc.apply_filters(da.from_array(image, 9), filters), result)
    image.flat[99] = np.inf
    np.testing.assert_array_equal(np.isnan(nc.apply_filters(image, filters)), np.isinf(image))


@pytest.mark.parametrize(
    ("norm", "count", "shape"), [(1, 4, (99, 99)), (2, 16, (99, 99)), (2, 8, (5, 30, 30))]
)
def test_training_lowers_the_energy_of_an_unseen_image(norm, count, shape):
    filters = nc.learn_filters(noisy(1, shape), 5, norm=norm, count=count)
    assert filters.losses[-1] < filters.losses[0]
    unseen = noisy(2, shape)
    learned, untrained = (
        energy(u, unseen, 5, norm, [1] * len(shape))[0]
        for u in (nc.apply_filters(unseen, filters), nc.wmc_flow(unseen, 2))
    )
    assert learned < untrained


@pytest.mark.usefixtures("brief_training")
def test_training_is_seeded_and_its_file_is_versioned(tmp_path):
    filters, path = nc.learn_filters(noisy(1), 5, seed=3), tmp_path / "filters.json"
    assert filters == nc.learn_filters(noisy(1), 5, seed=3) != nc.learn_filters(noisy(1), 5)
    filters.save(path)
    assert nc.Filters.load(path) == filters
    with pytest.raises(FileExistsError):
        filters.save(path)
    stored = json.loads(path.read_text())
    for change, message in (({"format_version": 2}, "update"), ({"kernels": [1]}, "kernels must")):
        path.write_text(json.dumps(stored | change))
        with pytest.raises(ValueError, match=f"filters.json: .*{message}"):
            nc.Filters.load(path)


def test_a_file_of_format_version_1_opens(tmp_path):
    (tmp_path / "shift.json").write_text(
        '{"format": "napari-curvature filters", "format_version": 1, "weight": 5.0, "norm": 2,'
        ' "losses": [1.0], "kernels": [[[0, 0, 0, 0, 1, 0, 0, 0]]]}',
        "utf-8-sig",
    )
    assert nc.apply_filters([[1, 2, 3]], tmp_path / "shift.json").tolist() == [[2, 3, 3]]
