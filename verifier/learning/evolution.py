"""The evolution strategy that optimises a criterion on a surrogate, for every search and for a design."""

from collections.abc import Callable

import numpy as np

from verifier.learning.kernel import squared_distances
from verifier.learning.signals import Waveforms, log_uniform
from verifier.space import Floats, Rows, Space

# Chosen on benchmarks.falsification and benchmarks.design.
_RADII, _STRIDES = (0.01, 0.4), (0.1, 2.0)
"""The ranges of a random step in the unit cube, and of a step as a multiple of the way between two guides."""
_NEAR_GUIDES = 16
"""The guides from which a parent draws."""
_RESHAPED = 4
"""Where all parameters shape input signals, changes to their stretches are this many times as common as clouds."""
_PARENTS, _CHILDREN, _FINEST = 12, 6, 5e-4
"""For a design, which is wanted to several digits: over the generations, the random steps shrink to that share."""


def evolved(
    space: Space, pool: Floats, order: Callable[[Floats], Rows], generations: int, rng: np.random.Generator
) -> Floats:
    """The last generation of points of the cube, best first. `order` sorts any such points."""
    for reach in np.geomspace(1, _FINEST, generations).tolist():
        parents = pool[order(pool)[:_PARENTS]]
        pool = np.unique(np.vstack([parents, offspring(space, parents, _CHILDREN, parents, rng, reach)]), axis=0)
    return np.asarray(pool[order(pool)])


def offspring(
    space: Space, parents: Floats, count: int, guides: Floats, rng: np.random.Generator, reach: float = 1.0
) -> Floats:
    """Return points of the box near the parents, by every kind of move. `reach` scales the random steps."""
    moved = _differentials(parents, count, guides, rng)
    children = [clouds(parents, count, rng, reach), _mutants(parents, count // 2, rng), moved]
    if reshaped := round(_RESHAPED * count * (signals := Waveforms(space)).share):
        positions = space.encoding.to_unit(space.from_unit(parents)).repeat(reshaped, axis=0)
        children.append(space.to_unit(space.encoding.from_unit(signals.changed(positions, rng))))
    return space.snap(np.vstack(children))


def clouds(centres: Floats, count: int, rng: np.random.Generator, reach: float = 1.0) -> Floats:
    """`count` points round each centre, at all scales."""
    points = np.repeat(centres, count, axis=0)
    sizes = reach * log_uniform(*_RADII, len(points), rng) / np.sqrt(points.shape[1])
    return np.asarray(np.clip(points + sizes * rng.standard_normal(points.shape), 0, 1))


def _mutants(parents: Floats, count: int, rng: np.random.Generator) -> Floats:
    """`count` copies of each, with one or two parameters drawn anew, and half the time at an end of their range."""
    points = np.repeat(parents, count, axis=0)
    columns = rng.integers(points.shape[1], size=(len(points), 2))
    columns[::2, 1] = columns[::2, 0]
    np.put_along_axis(points, columns, np.clip(rng.uniform(-0.5, 1.5, columns.shape), 0, 1), axis=1)
    return points


def _differentials(parents: Floats, count: int, guides: Floats, rng: np.random.Generator) -> Floats:
    """`count` copies of each, moved along the line from a guide near it, or from one such guide to another.

    These are the moves of differential evolution (Storn and Price, 1997). They stay in a valley that a cloud misses.
    """
    points = np.repeat(parents, count, axis=0)
    nearest = np.argsort(squared_distances(parents, guides), axis=1, kind="stable")[:, :_NEAR_GUIDES]
    near = nearest.repeat(count, axis=0)
    start, end = guides[np.take_along_axis(near, rng.integers(near.shape[1], size=(len(points), 2)), axis=1).T]
    end[::2] = points[::2]
    return np.asarray(np.clip(points + log_uniform(*_STRIDES, len(points), rng) * (end - start), 0, 1))
