"""What the map and its history say beyond the verdict: which parameters matter, and whether it has settled."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from verifier.assurance.safe_map import flips
from verifier.findings.findings import Findings
from verifier.learning import Model
from verifier.space import Floats

_POINTS = 4096
_BOTH_SIDES = 0.06
"""A slice shows the boundary if its smaller side has this share."""
_SLICES, _ACROSS = 16, 64
"""Of each kind, so many slices are tried, each at so many points."""
_ROUNDS_SHOWN = 40


def influence_on_the_loss(found: Findings) -> Floats:
    """For each parameter, how often drawing it anew changes whether a point was lost since the last version."""
    return flips(_score(found, on_the_loss=True), found.map.survey[0])


def _score(found: Findings, on_the_loss: bool) -> Callable[[Floats], Floats]:
    """It is positive where the map says safe; or else where nothing was lost."""
    if not on_the_loss or (last := found.log.last_version()) is None:
        return found.map.score
    return lambda theta: np.where(
        found.space.contains(theta), np.maximum(found.map.score(theta), -last.score(theta)), -np.inf
    )


def slab(shares: Floats) -> Floats:
    """How far off a slice a drawn query may lie, as a share of each range: further where a parameter matters less."""
    return np.asarray(0.1 / np.sqrt((shares + 1e-9) / (shares.max() + 1e-9)))


def slice_through(found: Findings, axes: Sequence[int], *, on_the_loss: bool = False) -> Floats:
    """A point at which the slice along these axes shows both sides of the boundary, if any slice does.

    That is the middle of the box, or else of its unsafe part, or else whichever slice is divided most evenly.
    """
    (theta, scores), space, score = found.map.survey, found.space, _score(found, on_the_loss)
    unsafe = found.change.is_lost if on_the_loss and found.change else scores <= 0
    middles = [np.median(space.encoding.to_unit(each), axis=0) for each in (theta, theta[unsafe]) if len(each)]
    usual = space.encoding.from_unit(np.round(middles, 2))
    candidates = np.vstack([usual, theta[unsafe][:_SLICES], theta[~unsafe][:_SLICES], found.map.refuted[:_SLICES]])
    points = np.repeat(candidates, _ACROSS, axis=0)
    points[:, axes] = np.tile(theta[:_ACROSS, axes], (len(candidates), 1))
    values = score(points).reshape(len(candidates), -1)
    lesser = np.minimum((values > 0).mean(axis=1), (np.isfinite(values) & (values <= 0)).mean(axis=1))
    if not lesser.any():
        return np.asarray(
            found.map.refuted[0] if len(found.map.refuted) else theta[0] if space.constraints else usual[0]
        )
    will_do = (lesser >= min(_BOTH_SIDES, lesser.max())) & (np.arange(len(lesser)) < len(usual))
    return np.asarray(candidates[will_do.argmax() if will_do.any() else lesser.argmax()])


def safest_and_least_safe(found: Findings, plane: Floats, axes: Sequence[int]) -> tuple[Floats, Floats]:
    """At each point of a plane, the highest and the lowest score that the other parameters were found to give.

    They take the values of the survey's best and worst points, of random ones, and of known violations. Both scores
    are NaN where no such point is feasible.
    """
    theta, scores = found.map.survey
    order, known = np.argsort(scores, kind="stable"), found.map.refuted
    unsafe = theta[scores <= 0]
    others = np.vstack([theta[order[:12]], theta[order[-12:]], theta[:8], unsafe[:12], known[:: len(known) // 12 + 1]])
    points = np.repeat(others, len(plane), axis=0)
    points[:, axes] = np.tile(plane[:, axes], (len(others), 1))
    values = found.map.score(points).reshape(len(others), -1)
    values[np.isinf(values)] = np.nan
    return np.fmax.reduce(values), np.fmin.reduce(values)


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
