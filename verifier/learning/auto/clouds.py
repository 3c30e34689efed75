"""Random candidates near given points of the unit cube."""

import numpy as np

from verifier.learning.auto.tuning import Searching
from verifier.learning.kernel import squared_distances
from verifier.learning.signals import log_uniform
from verifier.space import Floats


def clouds(centres: Floats, count: int, rng: np.random.Generator) -> Floats:
    """`count` points round each centre, at all scales."""
    points = np.repeat(centres, count, axis=0)
    sizes = log_uniform(*Searching.radii, len(points), rng) / np.sqrt(points.shape[1])
    return np.asarray(np.clip(points + sizes * rng.standard_normal(points.shape), 0, 1))


def mutants(parents: Floats, count: int, rng: np.random.Generator) -> Floats:
    """`count` copies of each, with one or two parameters drawn anew, and half the time at an end of their range."""
    points = np.repeat(parents, count, axis=0)
    columns = rng.integers(points.shape[1], size=(len(points), 2))
    columns[::2, 1] = columns[::2, 0]
    np.put_along_axis(points, columns, np.clip(rng.uniform(-0.5, 1.5, columns.shape), 0, 1), axis=1)
    return points


def differentials(parents: Floats, count: int, guides: Floats, rng: np.random.Generator) -> Floats:
    """`count` copies of each, moved along the line from a guide near it, or from one such guide to another.

    These are the moves of differential evolution (Storn and Price, 1997). They stay in a valley that a cloud misses.
    """
    points = np.repeat(parents, count, axis=0)
    nearest = np.argsort(squared_distances(parents, guides), axis=1, kind="stable")[:, : Searching.near_guides]
    near = nearest.repeat(count, axis=0)
    start, end = guides[np.take_along_axis(near, rng.integers(near.shape[1], size=(len(points), 2)), axis=1).T]
    end[::2] = points[::2]
    return np.asarray(np.clip(points + log_uniform(*Searching.strides, len(points), rng) * (end - start), 0, 1))
