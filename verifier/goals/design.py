"""goal = "design": the safe point of least cost, with or without chance."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from pydantic import BaseModel

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.requirements import Expression
from verifier.assurance.safe_map import among
from verifier.claims.exact_tests import StagedTest
from verifier.findings.findings import Findings
from verifier.goal import Block, Goal, Points, Presentation
from verifier.learning import Method
from verifier.learning.design_search import Cost, DesignSearch, check_names
from verifier.learning.transfer import Transfer
from verifier.log.evidence import Evidence
from verifier.log.learning import Learning
from verifier.log.query import Query
from verifier.log.reader import Log
from verifier.settings.plan import Plan
from verifier.space import Space
from verifier.wording import percent

_MOST_CONFIRMED = 20
"""So many imported rows that promise a cheaper design are simulated, before the run's own best one is taken."""
_QUICK_RATE, _CHEAP = 0.5, 0.06
"""A design that fails at this share of the rate that its test can afford is signed in about half as many runs. It is
taken if it costs at most that share more than the best design at the level."""


class Design(BaseModel, frozen=True):
    theta: list[float]
    cost: float | None
    safe: bool
    """Whether the design is safe. If not, it is the design that comes nearest."""
    failure_probability: float | None = None
    query: int | None = None
    """Without chance, the query that simulated it."""
    cost_at_level: float | None = None
    """The cost of the best design that just meets the level, if this one has stepped back to pass its test."""


class BestDesign(Goal):
    keys = "design", "nearest_design"
    revisions = {"design search": DesignSearch.revision}  # noqa: RUF012 - it is a ClassVar of Goal
    purposes = "{} to look for the best design", Goal.purposes[1]
    minimizes, has_causes = True, False
    map_caveat = 'The queries went to the best design, so the map is good only near it. For the rest, run goal = "map".'

    def check(self, plan: Plan, space: Space) -> None:
        super().check(plan, space)
        if not plan.sampling.minimize:
            raise InputError('goal = "design" needs a cost to minimize. Give it as a formula of parameters and values.')
        try:
            names = Expression(plan.sampling.minimize, has_trace=True).names
        except InputError as error:
            raise InputError(f"sampling.minimize: {error}") from None
        for each in (each for each in space if each.has_texts and each.name in names):
            raise InputError(f'sampling.minimize reads "{each.name}", which is text. Have the model give its cost.')
        if plan.sampling.strategy != "auto" or (plan.guarantee and plan.guarantee.around):
            raise InputError(
                'goal = "design" chooses its own queries and its own design. Leave out strategy and around.'
            )
        if plan.accept and plan.accept.min_certified:
            raise InputError('goal = "design" certifies one point, and no share of the box: leave out min_certified.')

    def check_values(self, plan: Plan, space: Space, values: Collection[str]) -> None:
        check_names(Expression(plan.sampling.minimize or "", has_trace=True), [*space.by_name, *values])

    def first_count(self, space: Space, budget: int) -> int:
        return min(super().first_count(space, budget), max(budget // 3, 1))

    def method(self, log: Log) -> tuple[Method, Sequence[str]]:
        history, search = log.history, self._search(log)
        if (last := log.last_version()) is None or history.criterion.stochastic:
            return search, ["design search", "chance" if history.criterion.level else "auto"]
        guided = self.remembered("transfer", last, lambda: Transfer(history.space, last.data, last.score, search))
        return guided, ["design search", "auto", "transfer"]

    def _search(self, log: Log) -> DesignSearch:
        history = log.history
        cost = Cost(history.plan.sampling.minimize or "", history.space, history.uncertain)
        return DesignSearch(history.space, cost, self.chance(history) if history.criterion.level else None)

    def confirmations(self, log: Log) -> Points | None:
        """An imported label is no evidence. So a row that would be the design is simulated first."""
        history = log.history
        if history.criterion.level:
            return None
        asked = history.theta([query for query in history.queries if query.phase == "confirm"])
        promising = []
        for query, _, is_safe in self._ranked(log):
            if not (is_safe and query.given and not query.volunteered):
                break
            promising.append(query)
        theta = history.theta(promising)
        theta = theta[history.space.askable(theta) & ~among(theta, asked)]
        theta = theta[: min(len(asked) + 1, _MOST_CONFIRMED - len(asked))]
        return Points(theta, ["design search", "claims"]) if len(theta) else None

    def design(self, log: Log, failure_rate: float) -> list[float] | None:
        found = self._design(log, failure_rate)
        return found.theta if found.safe else None

    def shown(self, log: Log) -> list[Query]:
        query = None if log.history.criterion.level else self._design(log, 0).query
        return [] if query is None else [log.history.queries[query]]

    def conclude(self, log: Log) -> tuple[dict[str, Any], Sequence[str]]:
        attempt = log.history.attempt("design") if log.history.plan.guarantee else None
        if attempt is None or not (terms := attempt.terms).significance or not terms.around:
            return self._design(log, 0).model_dump(), self.method(log)[1]
        test = StagedTest.for_a_design(terms.risk, terms.significance, terms.samples)
        return self._design(log, test.affordable).model_dump() | {"theta": terms.around}, self.method(log)[1]

    def failure(self, found: Findings) -> str:
        design = _as_it_stands(found)
        return (
            ""
            if design is None or design.safe
            else f"No safe design was found. The nearest to safe is {_described(found, design)}"
        )

    def present(self, found: Findings) -> Presentation:
        if (design := _as_it_stands(found)) is None:
            return Presentation("", {"Design": "None is named yet."})
        text = self.failure(found) or f"The best safe design that was found is {_described(found, design)}"
        figures = design.model_dump(exclude={"safe"}) | {"theta": found.space.named(design.theta)}
        case = None if design.query is None else found.history.queries[design.query]
        title = "The design" if design.safe else "The nearest design"
        basis = "It was simulated, and is safe." if case else "Its safety is a prediction."
        return Presentation(
            f"DESIGN FOUND. {basis}" if design.safe else "NO SAFE DESIGN was found.",
            {"Design": text},
            {"design" if design.safe else "nearest_design": figures},
            blocks=lambda: [Block(title, case=case, before_map=True)] if case else [],
            focus=design.theta,
            focus_name="design" if design.safe else "nearest design",
        )

    def _design(self, log: Log, failure_rate: float) -> Design:
        """The best design that fails at most at `failure_rate`. A rate of 0 stands for the study's own level."""
        history = log.history
        if history.criterion.level:  # it takes seconds
            return self.remembered(
                "design", (len(history.models), failure_rate), lambda: self._predicted(log, failure_rate)
            )
        ranked = self._ranked(log)
        own = [each for each in ranked if not each[0].given or each[0].volunteered]
        query, cost, is_safe = (own or ranked)[0]
        return Design(
            theta=query.theta, cost=_finite(cost), safe=is_safe and bool(own), query=query.id if own else None
        )

    def _ranked(self, log: Log) -> list[tuple[Query, float, bool]]:
        """Each query with its cost, and whether it is safe: the safe ones by cost, and then the others by nearness."""
        history = log.history
        queries = [*(query for query in history.answered if query.phase == "confirm"), *history.learning]
        data = Learning(history).data_of(queries)
        costs = np.nan_to_num(self._search(log).cost.observed(data), nan=np.inf)
        safe = (data.labels > 0) & ~among(data.theta, Evidence(history).violations)
        order = np.lexsort((-np.nan_to_num(data.robustness, nan=-np.inf), np.where(safe, costs, 0), ~safe))
        return [(queries[row], float(costs[row]), bool(safe[row])) for row in order]

    def _predicted(self, log: Log, failure_rate: float) -> Design:
        model, data, level = log.model(), Learning(log.history).data_set(), log.history.criterion.level
        search = self._search(log)
        (theta, cost, is_safe), at_level = search.best(model, data, level), None
        if is_safe and 0 < failure_rate < level:
            # It steps back as far as the test needs, or else as far as it can. It takes a longer step that is cheap.
            at_level, (theta, cost, _) = _finite(cost), search.best(model, data, _QUICK_RATE * failure_rate)
            if at_level is not None and cost - at_level > _CHEAP * abs(at_level):
                theta, cost, _ = search.best(model, data, failure_rate)
        return Design(theta=theta.tolist(), cost=_finite(cost), safe=is_safe, cost_at_level=at_level)


def _finite(cost: float) -> float | None:
    return cost if math.isfinite(cost) else None


def _as_it_stands(found: Findings) -> Design | None:
    """The logged design, in the light of every run of the log."""
    if found.history.result is None:
        return None
    design = Design.model_validate(found.history.result.goal)
    theta, decision = np.array([design.theta]), found.decisions.get("design")
    is_refuted = found.map.rules_out(theta)[0] or (decision and decision.outcome == "refuted")
    case = None if design.query is None else found.history.queries[design.query]
    update = {
        "safe": design.safe and not is_refuted,
        "failure_probability": float(found.p_fail(theta)[0]) if found.chance else None,
        "query": case.id if case and (case.volunteered or not case.given) else None,
    }
    return design.model_copy(update=update)


def _described(found: Findings, design: Design) -> str:
    cost = "" if design.cost is None else f", at a cost of {design.cost:.6g}"
    text = f"{found.space.in_words(design.theta, '')}{cost}."  # rounded, it might lie across the boundary
    if design.failure_probability is not None:
        text += f" It is predicted to fail in {percent(design.failure_probability)} of its runs."
    if design.cost_at_level is not None:
        text += (
            f" It keeps that distance from the level to pass its test: at the level, {design.cost_at_level:.6g}"
            " would do. More guarantee samples allow a design nearer to it."
        )
    if design.query is None:
        return text
    found_safe = "found safe. It may lie at the very edge of what is safe" if design.safe else "was not safe"
    return f"{text} It was simulated, as query {design.query}, and {found_safe}."
