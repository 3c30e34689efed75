"""What the map and its history say beyond the verdict: which parameters matter, and whether it has settled."""

from dataclasses import dataclass

import numpy as np

from verifier.assurance.safe_map import SafeMap
from verifier.findings.findings import Findings
from verifier.learning import Model
from verifier.space import Floats

_POINTS = 4096
_ROUNDS_SHOWN = 40


def influence(frozen: SafeMap) -> Floats:
    """For each parameter, the share of the box whose verdict flips when that parameter alone is drawn anew."""
    theta, scores = (values[:_POINTS] for values in frozen.survey)
    others = theta[np.random.default_rng(0).permutation(len(theta))]
    moved = np.array([frozen.score(np.where(column, others, theta)) for column in np.eye(theta.shape[1], dtype=bool)])
    feasible = moved > -np.inf
    return np.asarray((feasible & ((moved > 0) != (scores > 0))).sum(axis=1) / np.maximum(feasible.sum(axis=1), 1))


def slab(shares: Floats) -> Floats:
    """How far off a slice a drawn query may lie, as a share of each range: further where a parameter matters less."""
    return np.asarray(0.1 / np.sqrt((shares + 1e-9) / (shares.max() + 1e-9)))


def slice_through(frozen: SafeMap) -> Floats:
    """A point for slices to pass through: the middle of the part predicted safe, or else its safest point."""
    theta, scores = frozen.survey
    encoding = frozen.space.encoding
    median = np.median(encoding.to_unit(theta[scores > 0] if (scores > 0).any() else theta), axis=0)
    middle = encoding.from_unit(median.round(2))
    return middle if frozen.score(middle[None])[0] > 0 or scores.max() <= 0 else np.asarray(theta[scores.argmax()])


@dataclass(frozen=True)
class Settling:
    queries: Floats
    safe_share: Floats
    distance: Floats
    """The share of the box on which each round's map differs from the last."""

    @property
    def lately(self) -> tuple[int, float]:
        """About the last fifth of the queries, and the share of the box that changed side over them."""
        start = max(0, int(np.searchsorted(self.queries, 0.8 * self.queries[-1], side="right")) - 1)
        return int(self.queries[-1] - self.queries[start]), float(self.distance[start])


def settling(found: Findings) -> Settling | None:
    models = found.history.models
    if len(models) < 2:
        return None
    shown = [models[index] for index in np.unique(np.linspace(0, len(models) - 1, _ROUNDS_SHOWN).round().astype(int))]
    unit = found.space.to_unit(found.map.survey[0][:_POINTS])
    safe = np.array([Model.from_arrays(arrays).decision(unit) > 0 for arrays in found.log.arrays_of(shown)])
    queries = np.array([record.queries for record in shown], dtype=float)
    return Settling(queries, safe.mean(axis=1), (safe != safe[-1]).mean(axis=1))


def importance(found: Findings) -> dict[str, float]:
    """Under chance, how much each uncertain parameter and the oracle's own noise add to a violation, the most first."""
    if found.chance is None:
        return {}
    uncertain = found.history.uncertain
    names = [
        *(each.name for each in uncertain.parameters),
        *[" and ".join(uncertain.seeds) or "noise"] * found.history.criterion.noisy,
    ]
    return dict(sorted(zip(names, found.chance.importance.tolist(), strict=False), key=lambda each: -each[1]))
