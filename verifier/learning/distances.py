"""Distances between points, and ways to pick some of them."""

import numpy as np

from verifier.learning.kernel import blocks, squared_distances
from verifier.space import Floats, Rows

_THINNING = 16


def squared_gaps(points: Floats, others: Floats) -> Floats:
    """From each point to the nearest of the others."""
    gaps = np.empty(len(points))
    for rows in blocks(len(points), len(others)):
        gaps[rows] = squared_distances(points[rows], others).min(axis=1, initial=points.shape[1])
    return gaps


def spread(rows: Rows, count: int) -> Rows:
    """At most `count` of the rows, evenly spaced from the last one back."""
    return rows[np.unique(np.linspace(len(rows) - 1, 0, min(count, len(rows))).round().astype(np.intp))]


def thinned_far_off(decisions: Floats, nearest: int) -> tuple[Rows, Floats]:
    """The rows of the `nearest` to the boundary and of a few of the others, and how many each stands for."""
    order = np.argsort(np.abs(decisions), kind="stable")
    rows = np.concatenate([order[:nearest], order[nearest + _THINNING // 2 :: _THINNING]])
    return rows, np.where(np.arange(len(rows)) < nearest, 1.0, _THINNING)


def farthest_points(points: Floats, count: int) -> list[int]:
    """The rows of at most `count` points, each as far as can be from those before it."""
    rows, gaps = [0], np.full(len(points), np.inf)
    while len(rows) < min(count, len(points)):
        gaps = np.minimum(gaps, ((points - points[rows[-1]]) ** 2).sum(axis=1))
        rows.append(int(np.argmax(gaps)))
    return rows


def answerable(points: Floats, labelled: Floats, unlabelled: Floats) -> Floats:
    """Near 1 among points that got a label, and near 0 among those that are pending, were skipped, or failed."""
    if not len(unlabelled):
        return np.ones(len(points))
    ratio = squared_gaps(points, labelled) / (squared_gaps(points, unlabelled) + 1e-12)
    return np.asarray(1 / (1 + ratio ** np.clip(points.shape[1] / 2, 2, 8)))
