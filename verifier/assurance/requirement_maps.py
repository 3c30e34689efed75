"""A map for each named requirement, held to agree with the overall map.

Each is the default model, fitted to that requirement's own verdicts and margins, and rescaled so that equal scores mean
equal odds. At each point the requirement that is nearest to failing limits. It takes the overall score there, and the
others get at least that. So the overall map says safe exactly where all of them do.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from oracle_adapters.core.errors import InputError, suggest
from verifier.assurance.calibration import Calibration, calibrate
from verifier.assurance.safe_map import SafeMap
from verifier.learning import DataSet, Method, Model
from verifier.learning.auto import Auto
from verifier.learning.chance import Chance
from verifier.learning.reliability import Reliability
from verifier.learning.subset_simulation import subset_simulation
from verifier.space import Floats, Rows, Space

_CERTAIN = 1e3
_CALIBRATED = 8.0
"""The scaled decision value, with odds of about 70 to 1, up to which the odds of different models can be compared."""
_SURVEY = 4_096


class RequirementMaps:
    """`violated` names those that were seen to fail. Others lack a verdict at most, and do not limit in their stead.

    Under `chance`, each requirement's map is of the same level as the overall one.
    """

    def __init__(
        self,
        overall: SafeMap,
        calibration: Calibration,
        data: Mapping[str, DataSet],
        violated: Collection[str],
        chance: Chance | None = None,
    ) -> None:
        self.names = tuple(data)
        self.can_limit = [at for at, name in enumerate(self.names) if name in violated or not violated]
        self._overall, self._calibration, self._chance = overall, calibration, chance
        self.maps = [overall] if len(data) == 1 else [self._fit(each.labelled()) for each in data.values()]

    def column(self, name: str) -> int:
        if name not in self.names:
            hint = suggest(str(name), self.names) or f" It has: {', '.join(self.names[:20])}."
            raise InputError(f'"{name}" is not a requirement of this run.{hint}')
        return self.names.index(name)

    def scores(self, theta: Floats) -> tuple[Floats, Rows]:
        """A column of scores for each requirement, and the column that limits each point."""
        own, overall = np.column_stack([each.score(theta) for each in self.maps]), self._overall.score(theta)
        limiting = np.take(self.can_limit, np.argmin([self._safety(at, own[:, at]) for at in self.can_limit], axis=0))
        own = np.maximum(own, overall[:, None])
        own[np.arange(len(theta)), limiting] = overall
        return own, limiting

    @cached_property
    def surveyed(self) -> tuple[Floats, Rows]:
        """The `scores` at the points of the overall map's survey."""
        return self.scores(self._overall.survey[0])

    def p_safe(self, theta: Floats) -> Floats:
        scores, limiting = self.scores(theta)
        own = np.column_stack(
            [each.p_safe(theta, column, self._calibration) for each, column in zip(self.maps, scores.T, strict=True)]
        )
        overall = self._overall.p_safe(theta, scores.min(axis=1), self._calibration)
        own = np.maximum(own, overall[:, None])
        own[np.arange(len(theta)), limiting] = overall
        return own

    def shares(self, headline: float | None = None) -> tuple[Floats, Floats]:
        """For each requirement, the share of the box where it fails, and where it fails and limits.

        Where violations are too rare for a survey, give their probability as the `headline`. It is then shared out by
        samples of the failure region, so that the second shares add up to it.
        """
        if headline is None:
            scores, limiting = self.surveyed
        else:
            score, rng, measure = self._overall.score, np.random.default_rng(0), self._overall.space.measure
            region = subset_simulation(lambda normal: score(measure.from_normal(normal)), measure, _SURVEY, rng)
            scores, limiting = self.scores(measure.from_normal(region.points))
        # Where the model has met no violation, the headline comes from samples, and the likeliest to fail gets it.
        limits = limiting[:, None] == np.arange(len(self.names))
        fails, total = (scores <= 0, 1) if headline is None else ((scores <= 0) | limits, headline)
        return total * fails.mean(axis=0), total * (fails & limits).mean(axis=0)

    def _safety(self, column: int, scores: Floats) -> Floats:
        """The odds, while they leave a doubt. Beyond that one model levels off and another climbs on, so there a point
        is ranked by the share of the box that lies between it and the requirement's boundary."""
        if not self.maps[column].model.kernels:
            return scores
        odds, survey = scores * self._calibration.slope, self._surveys[column]
        between = (np.searchsorted(survey, scores) - np.searchsorted(survey, 0)) / len(survey)
        ranked = np.where(np.abs(odds) < _CALIBRATED, odds, np.copysign(_CALIBRATED, odds) + between)
        return ranked / self._calibration.slope

    @cached_property
    def _surveys(self) -> list[Floats]:
        theta = self._overall.survey[0][:_SURVEY]
        return [np.sort(each.score(theta)) for each in self.maps]

    def _fit(self, known: DataSet) -> SafeMap:
        if self._chance:
            return replace(self._overall, model=self._chance.fit(known, None), refuted=known.theta[:0], holes=None)
        space, overall = self._overall.space, self._overall.model
        pinning = (*overall.parts, overall)[0].state.pinning
        # A map that was kriged, to be right far out in the tails, needs such maps beside it.
        method = Reliability(space) if pinning and pinning.widths is not None else Auto(space)
        model = _in_log_odds(method, space, known).scaled(1 / self._calibration.slope)
        plain = replace(self._overall, model=model, refuted=known.theta[known.labels < 0], holes=None)
        return plain.carved(plain.refuted, known.theta[known.labels > 0])


def _in_log_odds(method: Method, space: Space, known: DataSet) -> Model:
    if not known.has_both_classes:
        # Among those that never failed, the likeliest to is the one whose least margin is small against its spread.
        margins = known.robustness[np.isfinite(known.robustness)]
        room = np.arctan2(margins.min(), margins.std()) if len(margins) else np.pi
        sign = 1 if (known.labels > 0).any() else -1
        return Model(np.empty((0, 0)), np.empty((0, 0)), (), sign * (_CERTAIN + float(room)))
    model = method.fit(known, None)
    slope = calibrate(method, model, known, space, np.random.default_rng(0)).slope
    return model.scaled(slope)
