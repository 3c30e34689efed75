"""Small boxes round the known violations, which are carved out of the regions called safe and certified.

They are carved after validation and the guarantee, so their size is what keeps those figures true. docs/trust.md has
the argument.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from verifier.space import Floats, Mask, Space

_OVERRULED, _BORDERING = 5e-3, 1e-4
"""How far a hole reaches, as a share of each range: where the model calls the violation safe, and where it does not."""
_MOST_CARVED = 1e-3
_HALVINGS = 40


@dataclass(frozen=True, eq=False)
class Holes:
    """One row of lower and upper ends for each, in users' units."""

    low: Floats
    high: Floats
    share: float
    """Together they take at most this share of the box."""

    def contain(self, theta: Floats) -> Mask:
        found = np.zeros(len(theta), dtype=bool)
        if not len(self.low):
            return found
        order = np.argsort(theta[:, 0])
        first = theta[order, 0]
        spans = zip(first.searchsorted(self.low[:, 0]), first.searchsorted(self.high[:, 0], "right"), strict=True)
        for low, high, (start, end) in zip(self.low, self.high, spans, strict=True):
            rows = order[start:end]
            found[rows] |= ((theta[rows] >= low) & (theta[rows] <= high)).all(axis=1)
        return found


@dataclass(frozen=True)
class Spare:
    """The holes that `touch` a certified region may together take this `share` of the box, and its bound still holds.

    `touch` gets the holes' lower ends, their upper ends, and the highest score in each.
    """

    share: float
    touch: Callable[[Floats, Floats, Floats], Mask]


def carve(
    space: Space, score: Callable[[Floats], Floats], violations: Floats, safe: Floats, spare: Spare | None = None
) -> Holes:
    """`score` is the model's, and positive where it says safe. No hole reaches a point that was found `safe`."""
    scores = score(violations)
    reach = np.where(scores > 0, _OVERRULED, _BORDERING)
    if len(safe):
        scale = space.scale
        reach = np.minimum(reach, KDTree(scale.to_unit(safe)).query(scale.to_unit(violations), p=np.inf)[0] / 2)
    low, high = _ends(space, violations, reach)
    highest = scores.copy()
    for column in np.arange(space.dimension)[:, None] == np.arange(space.dimension):
        highest += np.maximum(*(score(np.where(column, end, violations)) - scores for end in (low, high))).clip(min=0)
    violations, reach, highest = (values[highest > 0] for values in (violations, reach, highest))
    for _ in range(_HALVINGS):
        low, high = _ends(space, violations, reach)
        shares = space.measure.share_at_most(low, high) * (low < high).any(axis=1)
        touching = spare.touch(low, high, highest) if spare else np.zeros(len(shares), dtype=bool)
        if shares.sum() > _MOST_CARVED:
            reach = reach / 2
        elif spare and shares[touching].sum() > spare.share:
            reach = np.where(touching, reach / 2, reach)
        else:
            break
    return Holes(low, high, float(shares.sum()))


def _ends(space: Space, centres: Floats, reach: Floats) -> tuple[Floats, Floats]:
    scale = space.scale
    low, high = (scale.from_unit(scale.to_unit(centres) + side * reach[:, None]) for side in (-1, 1))
    return np.minimum(low, centres), np.maximum(high, centres)
