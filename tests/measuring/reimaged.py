"""One specimen as other microscopes would show it, for the tests and `benchmarks/imaging.py`."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.spatial import KDTree
from skimage.io import imread
from skimage.measure import find_contours, label, regionprops
from skimage.segmentation import expand_labels, find_boundaries

import napari_curvature as nc

WAYS = ("dimmer", "binned", "defocused", "turned", "uneven")


class Specimen(NamedTuple):
    image: np.ndarray
    labels: np.ndarray
    spacing: tuple

    def reimaged(self, way, seed=0, photons=10):
        """With the labels carried along. `photons` are those at the walls, or in the bodies."""
        image, labels, spacing = self.image.astype("f4"), self.labels, self.spacing
        if way == "dimmer":
            dark, walls = np.percentile(image, 1), find_boundaries(labels)
            bright = max(np.median(image[walls]), np.median(image[labels > 0]))
            light = np.maximum(image - dark, 0) / (bright - dark)
            image = np.random.default_rng(seed).poisson(photons * (light + 0.02)).astype("f4")
        elif way == "binned":
            *_, rows, columns = (length // 2 * 2 for length in image.shape)
            corners = [np.s_[..., y:rows:2, x:columns:2] for y in (0, 1) for x in (0, 1)]
            image = np.mean([image[corner] for corner in corners], axis=0)
            # The most common of four labels. Ties fall at random, so that nothing grows or shifts.
            four = np.array([labels[corner] for corner in corners])
            votes = (four[:, None] == four).sum(axis=0)
            votes = votes + np.random.default_rng(seed).random(votes.shape)
            labels = np.take_along_axis(four, votes.argmax(axis=0)[None], 0)[0]
            spacing = (*spacing[:-2], 2 * spacing[-2], 2 * spacing[-1])
        elif way == "defocused":
            image = ndimage.gaussian_filter(image, 1.5 * min(spacing) / np.array(spacing))
        elif way == "turned":
            image = ndimage.rotate(image, 30, (-2, -1), reshape=False, order=3, mode="reflect")
            labels = ndimage.rotate(labels, 30, (-2, -1), reshape=False, order=0)
        elif way == "uneven":
            y, x = np.ogrid[: 1 : image.shape[-2] * 1j, : 1 : image.shape[-1] * 1j]
            image *= 3 ** -(((y - 0.3) ** 2 + (x - 0.3) ** 2) / 0.98)
        return Specimen(image, labels, spacing)

    def found_anew(self, stain):
        """With the labels of `segment_cells`. Those that match one of its own take its number."""
        found = nc.segment_cells(self.image, stain=stain, spacing=self.spacing).astype(int)
        pairs, shared = np.unique([found.ravel(), self.labels.ravel()], axis=1, return_counts=True)
        areas = np.bincount(found.ravel())[pairs[0]] + np.bincount(self.labels.ravel())[pairs[1]]
        same = (shared > 0.8 * (areas - shared)) & pairs.all(axis=0)
        names = np.append(0, np.arange(found.max()) + self.labels.max() + 1)
        names[pairs[0, same]] = pairs[1, same]
        return self._replace(labels=names[found])

    def table(self, **options):
        return nc.measure_curvature(
            self.labels, image=self.image, spacing=self.spacing, background=0, **options
        )


def plain_table(specimen, sigma):
    """The baseline: each mask's contour under one Gaussian. That is as sharp as our filter of
    scale `sigma` when it is 0.7 times as wide."""
    rows, size = [], specimen.spacing[0]
    for region in regionprops(specimen.labels):
        blurred = ndimage.gaussian_filter(np.pad(1.0 * region.image, 4), 0.8)
        line = max(find_contours(blurred, 0.5), key=len, default=np.eye(2)) @ [size, 1j * size]
        along = np.append(0, np.cumsum(abs(np.diff(line))))
        even, step = np.linspace(0, along[-1], 2 * len(line), endpoint=False, retstep=True)
        line, width = np.interp(even, along, line), 0.7 * sigma / step
        first = np.diff(ndimage.gaussian_filter1d(np.tile(line, 3), width))
        turns = np.angle(first[1:] / first[:-1])[len(line) : 2 * len(line)]
        bend = turns * np.sign(turns.sum()) / abs(first[len(line) : 2 * len(line)])
        dents = ((bend < -0.05 / sigma) & ~np.roll(bend < -0.05 / sigma, 1)).sum()
        cut = min(region.bbox) == 0 or np.equal(region.bbox[2:], specimen.labels.shape).any()
        rows.append([region.label, along[-1], abs(bend) @ abs(turns), dents, cut, len(line) < 40])
    columns = ["label", "perimeter", "bending_energy", "dents", "touches_border", "too_small"]
    return pd.DataFrame(rows, columns=columns).astype({"touches_border": bool, "too_small": bool})


def wall_faults(points, labels, image):
    """In pixels, away from corners: how far each point on a visible wall lies from its crest, and
    how far each lies inside its neighbour."""
    around = np.sort([labels[1:, 1:], labels[:-1, 1:], labels[1:, :-1], labels[:-1, :-1]], axis=0)
    corners = np.pad((np.diff(around, axis=0) > 0).sum(axis=0) > 1, 1, constant_values=True)
    places = points[["y", "x"]].to_numpy()
    clear = ndimage.map_coordinates(ndimage.distance_transform_edt(~corners), places.T + 0.5) > 6
    ahead = np.gradient(places, axis=0)
    normals = ahead[:, ::-1] * [1, -1] / np.hypot(*ahead.T)[:, None]
    clear &= np.hypot(*ahead.T) < 2
    steps = np.arange(-6, 6.1, 0.25)
    across = (places + steps[:, None, None] * normals).transpose(2, 0, 1)
    light = ndimage.map_coordinates(ndimage.gaussian_filter(1.0 * image, 1.2), across, order=1)
    visible = light.max(axis=0) > 2 * np.maximum(light[0], light[-1])
    tree = KDTree(np.column_stack([places, 1e4 * points.label]))
    distances, facing = tree.query(np.column_stack([places, 1e4 * points.neighbour]))
    inside = ((places - places[facing]) * normals).sum(axis=1)
    return abs(steps[light.argmax(axis=0)])[clear & visible], inside[clear & (distances < 1e3)]


def jigsaw(seed, side=360, step=90):
    """A tissue of lobed cells, whose walls vary in brightness."""
    rng = np.random.default_rng(seed)
    waves = ndimage.gaussian_filter(rng.normal(size=(3, side, side)), (0, 9, 9))
    waves /= waves.std()
    centres = np.mgrid[: side + 1 : step, : side + 1 : step].reshape(2, -1).T
    places = (np.indices((side, side)) + 5 * waves[:2]).reshape(2, -1).T
    nearest = KDTree(centres + rng.uniform(-0.25, 0.25, centres.shape) * step).query(places)[1]
    labels = label(nearest.reshape(side, side) + 1)
    labels = expand_labels(labels * (np.bincount(labels.ravel()) > 300)[labels], 20)
    light = ndimage.gaussian_filter(find_boundaries(labels) * np.exp(0.35 * waves[2]), 1.3)
    return Specimen(rng.poisson(300 * (light + 0.05)), labels, (0.3, 0.3))


def same_cells(first, second):
    """The rows of the uncut cells that both tables have, side by side."""
    whole = [t[~t.touches_border & ~t.too_small].set_index("label") for t in (first, second)]
    return pd.concat(whole, axis=1, keys=["first", "second"], join="inner")


def expert_counts(data):
    """The mask of each leaf cell that twenty experts counted, and their mean with junctions."""
    for row in pd.read_csv(data / "lobes/counts.csv").itertuples():
        drawing = imread(data / f"lobes/Cell{row.cell}.jpg", as_gray=True)
        yield ndimage.binary_fill_holes(drawing < drawing.max() / 2), row.lobes_and_junctions


def shifts(pairs, columns):
    """Of each column's mean."""
    return pairs["second"][columns].mean() / pairs["first"][columns].mean() - 1
