"""goal = "probability": how likely a violation is, however rare, under the parameters' distributions.

1. The first points are drawn up to 2.6 times as wide as the distributions, so that they reach the tails.
2. A Gaussian process with a polynomial trend (kriging) is fitted to the margin of each part of the requirement, or
   else to the robustness. From labels alone, the default classifier takes its place.
3. Subset simulation on that model finds the region where it predicts a violation, and the wider one where a
   violation is within two standard deviations. The next batch takes the points there that should most reduce the
   misjudged probability.
4. At the end, importance sampling on the model gives the estimate. This costs no query.
5. The validation samples are simulated. Four fifths come from those two regions, and the rest from far and wide.
   Each that the model had wrong corrects the estimate by its weight.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.parameter import in_words, spelled
from verifier.assurance.probability import Estimator, FailureMode, Probability, estimator_of
from verifier.assurance.safe_map import among
from verifier.assurance.validation import CONFIDENCE
from verifier.claims.exact_tests import interval
from verifier.findings.findings import Findings
from verifier.goal import Bar, Block, Chart, Goal, Points, Presentation
from verifier.learning import DataSet, Method, Model
from verifier.learning.auto import Auto
from verifier.learning.reliability import wide_design
from verifier.learning.threads import one_thread
from verifier.log.evidence import Evidence
from verifier.log.history import History
from verifier.log.learning import Learning
from verifier.log.reader import Log
from verifier.settings.plan import Plan
from verifier.space import Space
from verifier.wording import first_few, percent, setting

_ROUNDS_SHOWN = 20
_OUTWARDS = (0.0, 0.03, 0.15)
"""A failure point that turns out safe is tried again further from the median, by these shares of its distance."""


class RareProbability(Goal):
    keys = ("probability",)
    revisions = {"confirmation": 1, "plain": 1}  # noqa: RUF012 - it is a ClassVar of Goal
    tails = about_single_runs = True
    purposes = "{} to learn from, a few to confirm the failure points", "{} to check the estimate"
    map_caveat = (
        "This run estimated a probability, so its map is good only near the likeliest violations: in less likely places"
        ' it may call unsafe points safe. For predictions or tolerances elsewhere, run with goal = "map".'
    )

    def check(self, plan: Plan, space: Space) -> None:
        super().check(plan, space)
        if (plan.sampling.strategy, plan.sampling.design) != ("auto", "sobol"):
            raise InputError(
                'sampling: goal = "probability" has a strategy and a design of its own: leave those keys out.'
            )

    def first_design(self, log: Log, count: int, rng: np.random.Generator) -> Points:
        return Points(wide_design(log.history.space, count, rng), ["reliability"])

    def random_points(self, log: Log) -> Points | None:
        """No model can foresee the runs of a random simulator. So all are plain samples, with a weight of 1."""
        if not log.history.criterion.stochastic:
            return None
        count, rng = Learning(log.history).room, Learning(log.history).rng("plain")
        return Points(log.history.space.measure.draw(count, rng), ["plain"], [1.0] * count)

    def method(self, log: Log) -> tuple[Method, Sequence[str]]:
        if log.history.criterion.stochastic and not log.history.criterion.level:
            return Auto(log.history.space), ["auto"]  # kriging would pass through the noise
        return super().method(log)

    def strategy(self, plan: Plan) -> str:
        return "reliability"

    @one_thread()
    def validation_samples(self, log: Log, count: int) -> Points:
        if log.history.criterion.stochastic:
            return super().validation_samples(log, count)
        theta, weights = self._estimator(log).draw(count)
        return Points(theta, ["importance", "reliability"], weights.tolist())

    @one_thread()
    def confirmations(self, log: Log) -> Points | None:
        """A most likely failure point is simulated before it is shown."""
        history, wanted = log.history, []
        if history.criterion.stochastic or history.space.tables:
            return None
        labels = {tuple(query.theta): query.label for query in history.queries}
        modes = self.remembered("modes", len(history.models), lambda: self._estimator(log).unchecked().modes)
        for tries in map(partial(_tries, history.space), modes):
            if all(labels.get(point, 1) > 0 for point in tries):
                wanted += [point for point in tries if point not in labels][:1]
        theta = np.array([*dict.fromkeys(wanted)])
        return Points(theta, ["importance", "reliability", "confirmation"]) if wanted else None

    @one_thread()
    def conclude(self, log: Log) -> tuple[dict[str, Any], Sequence[str]]:
        history, samples, evidence = log.history, log.history.validation_samples, Evidence(log.history)
        if history.criterion.stochastic:
            return _by_counting(history).model_dump(mode="json"), ["plain"]
        shown = history.models[:: -(len(history.models) // _ROUNDS_SHOWN + 1)][::-1]
        models = map(Model.from_arrays, log.arrays_of(shown))
        earlier = [(record.queries, model) for record, model in zip(shown, models, strict=True)]
        weights = np.array([query.weight for query in samples], dtype=float)
        estimate = self._estimator(log).estimate(
            history.asked(samples), weights, ~evidence.shown_safe(samples), earlier
        )
        if Learning(history).exhausted and not history.space.correlations:
            exact = float(history.space.measure.share_at_most(evidence.violations, evidence.violations).sum())
            ends = {"estimate": exact, "low": exact, "high": min(1, exact + history.space.measure.outside)}
            estimate = estimate.model_copy(update=ends)
        elif unanswered := self._unanswered(log):
            estimate = estimate.model_copy(update={"high": min(1, estimate.high + unanswered)})
        # The rows of a table have no density, and so no most likely point. The report ranks their violations.
        estimate = estimate.model_copy(
            update={"modes": [] if history.space.tables else _confirmed(history, estimate.modes)}
        )
        return estimate.model_dump(mode="json"), ["importance", "reliability"]

    def _unanswered(self, log: Log) -> float:
        """An upper bound on the probability that a query gets no verdict, from a model of the learning queries."""
        history, data = log.history, Learning(log.history).data_set()
        if data.labels.all():
            return 0.0
        answered = DataSet(data.theta, np.where(data.labels, 1, -1).astype(np.int8), np.full(len(data), np.nan))
        model = self.method(log)[0].fit(answered, None)
        return (
            estimator_of(history.space, model, answered, Learning(history).seed_for("validation", 1)).unchecked().high
        )

    def present(self, found: Findings) -> Presentation:
        if found.history.result is None:
            return Presentation("", {"Violation": "Its probability is not known yet."})
        estimate, space = Probability.model_validate(found.history.result.goal), found.space
        figures = estimate.model_dump(mode="json") | {
            "modes": [{"theta": space.named(mode.theta), "share": mode.share} for mode in estimate.modes],
            "contributions": dict(zip(space.names, estimate.contributions, strict=False)),
        }
        return Presentation(
            f"ESTIMATE: a violation has a probability of about {estimate.estimate:.3g}, and most likely of under"
            f" {estimate.high:.3g}.",
            _statements(found, estimate),
            {"probability": figures},
            blocks=lambda: [*_blocks(space, estimate)],
            focus=estimate.modes[0].theta if estimate.modes else None,
            focus_name="likeliest violation",
        )

    def _estimator(self, log: Log) -> Estimator:
        """The frozen model's estimator. It is kept, as it takes seconds to make."""
        history, seed = log.history, Learning(log.history).seed_for("validation")
        return self.remembered(
            "estimator",
            len(history.models),
            lambda: estimator_of(history.space, log.model(), Learning(history).data_set(), seed),
        )


def _by_counting(history: History) -> Probability:
    """The share of the plain samples that violate, with its exact interval."""
    samples = [*(query for query in history.learning if query.weight), *history.validation_samples]
    violations = int((~Evidence(history).shown_safe(samples)).sum())
    low, high = interval(violations, len(samples), CONFIDENCE)
    return Probability(
        estimate=violations / max(len(samples), 1),
        low=low,
        high=min(1, high + history.space.measure.outside),
        confidence=CONFIDENCE,
        samples=len(samples),
    )


def _tries(space: Space, mode: FailureMode) -> list[tuple[float, ...]]:
    scale = space.scale
    point, median = scale.to_unit(np.vstack([mode.theta, space.measure.from_normal(np.zeros((1, space.dimension)))]))
    theta = np.vstack([mode.theta, scale.from_unit(point + np.outer(_OUTWARDS[1:], point - median))])
    return [*map(tuple, theta[space.contains(theta)].tolist())]


def _confirmed(history: History, modes: Sequence[FailureMode]) -> list[FailureMode]:
    """Move each mode to a point that was simulated and failed. Modes that meet at one point are merged."""
    space, shares = history.space, dict[tuple[float, ...], float]()
    failed = [tuple(query.theta) for query in history.queries if query.not_safe]
    for mode in modes if failed else ():
        gaps = np.linalg.norm(space.to_unit(np.array(failed)) - space.to_unit(np.array([mode.theta])), axis=1)
        point = next((each for each in _tries(space, mode) if each in failed), failed[int(gaps.argmin())])
        shares[point] = shares.get(point, 0) + mode.share
    return [FailureMode(theta=list(point), share=round(share, 3)) for point, share in shares.items()]


def _statements(found: Findings, estimate: Probability) -> dict[str, str]:
    interval = f"{percent(estimate.confidence)} interval: {estimate.low:.3g} to {estimate.high:.3g}"
    headline = f"A violation has a probability of about {estimate.estimate:.3g} ({interval})."
    if found.history.criterion.stochastic:
        seen = f"{round(estimate.estimate * estimate.samples)} of {estimate.samples} random runs violated"
        return {"Violation": headline, "Basis": f"{seen}. The interval is exact. More runs narrow it."}
    if not estimate.estimate:
        headline = f"The model predicts no violation ({interval}). That does not show that there is none."
    if found.learning.exhausted and not found.space.correlations:
        basis = "Every point has a label, so this is a count and no estimate."
    elif estimate.samples:
        basis = (
            f"{estimate.samples} importance samples checked the model. It was wrong on {estimate.misjudged or 'none'}"
            f" of them{', and the estimate allows for that' * bool(estimate.misjudged)}. The interval is approximate,"
            " and is no guarantee: it assumes that no likely way to fail was missed by both the model and the samples."
        )
    else:
        samples = setting("validation", "samples", 100, in_a_study=bool(found.history.session.study_file))
        basis = (
            "The interval rests on the model alone, which can be confidently wrong, as when it has missed a way to"
            f" fail. To check it, set {samples} and resume."
        )
    if unanswered := sum(not query.label for query in found.history.learning):
        basis += (
            f" {unanswered} of the learning queries got no verdict. The estimate leaves such cases out, and the upper"
            " end of the interval counts them as violations."
        )
    statements = {"Violation": headline, "Basis": basis}
    if found.requirements and estimate.estimate:
        ranked = sorted(found.requirements.items(), key=lambda each: -each[1].limiting_fraction)
        shares = [f"{name} {each.limiting_fraction:.2g}" for name, each in ranked if each.limiting_fraction]
        statements["Limited by"] = (
            f"Of that probability, each requirement is the first to fail in: {first_few(shares)}."
        )
    if modes := estimate.modes:
        place = in_words(found.space.named(modes[0].theta), ".5g")
        others = f" The run has found {len(modes)} separate ways to fail." * (len(modes) > 1)
        tested = among(np.array([modes[0].theta]), found.evidence.violations)[0]
        statements["Likeliest"] = (
            f"The most likely violation is at {place}, {'which was simulated' if tested else 'by the model'}.{others}"
        )
    return statements


def _blocks(space: Space, estimate: Probability) -> Iterator[Block]:
    if modes := estimate.modes:
        text = (
            "The most likely failure point of each way to fail that the model knows, and how much each parameter"
            " contributes to the distance from the usual case to those points."
        )
        header = ["Parameter", "Contribution", "", *(f"Mode {n}: {percent(m.share)}" for n, m in enumerate(modes, 1))]
        points = [space.named(mode.theta) for mode in modes]
        rows: list[list[str | Bar]] = [
            [each.name, percent(share), Bar(share), *(f"{spelled(at[each.name], '.5g')} {each.unit}" for at in points)]
            for each, share in zip(space.parameters, estimate.contributions, strict=True)
        ]
        yield Block("How it fails", text, "modes", [header, *rows], before_map=True)
    queries, values = np.reshape([each for each in estimate.settling if each[1]], (-1, 2)).T
    if len(queries) < 2:
        yield Block("How the estimate settled", "Too few rounds gave an estimate to tell.")
        return
    text = "The model's own estimate after each round. One that has settled can still be wrong: only samples check it."
    chart = Chart(queries, np.log10(values), "log₁₀ of the probability of a violation", "queries")
    yield Block("How the estimate settled", text, charts=[chart])
