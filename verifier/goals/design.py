"""goal = "design": the safe point of least cost, with or without chance."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from pydantic import BaseModel

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.requirements import Expression
from verifier.assurance.design_guarantee import DesignTest, affordable_chance
from verifier.assurance.procedure import Certificate, Decided, Procedure, Terms
from verifier.assurance.safe_map import among
from verifier.assurance.tolerances import Ranges
from verifier.findings.findings import Findings
from verifier.goal import Block, Goal, Presentation
from verifier.learning.design_search import Cost, DesignSearch, check_names
from verifier.log.reader import Log
from verifier.report.claims import caveat, guarantee_claim
from verifier.settings.plan import Plan
from verifier.space import Space
from verifier.wording import exact_percent, percent


class Design(BaseModel, frozen=True):
    theta: list[float]
    cost: float | None
    safe: bool
    """If not, it is the nearest to being so."""
    failure_probability: float | None = None
    query: int | None = None
    """Without chance, the query that simulated it."""
    cost_at_level: float | None = None
    """If it has stepped back for the guarantee's sake, the cost of the best design that just meets the level."""


class BestDesign(Goal):
    keys = "design", "nearest_design"
    revisions = {"design search": DesignSearch.revision}  # noqa: RUF012 - it is a ClassVar of Goal
    purposes = "{} to look for the best design", Goal.purposes[1]
    takes = "failure_probability", "minimize"
    certifies = "one design"
    map_caveat = 'The queries went to the best design, so the map is good only near it. For the rest, run goal = "map".'

    def check(self, plan: Plan, space: Space) -> None:
        super().check(plan, space)
        if not plan.sampling.minimize:
            raise InputError(
                'goal = "design" needs sampling.minimize: its cost, as a formula of parameters and values.'
            )
        try:
            names = Expression(plan.sampling.minimize).names
        except InputError as error:
            raise InputError(f"sampling.minimize: {error}") from None
        for each in (each for each in space if each.has_texts and each.name in names):
            raise InputError(f'sampling.minimize reads "{each.name}", which is text. Have the model give its cost.')
        if plan.sampling.strategy != "auto" or (plan.guarantee and plan.guarantee.around):
            raise InputError(
                'goal = "design" has a strategy, and finds its design, itself: leave out strategy and around.'
            )
        if plan.accept and plan.accept.min_certified:
            raise InputError('goal = "design" certifies one point, and no share of the box: leave out min_certified.')

    def check_values(self, plan: Plan, space: Space, values: Collection[str]) -> None:
        check_names(Expression(plan.sampling.minimize or ""), [*space.by_name, *values])

    def asked(self, plan: Plan) -> Plan:
        return plan if plan.level else plan.model_copy(update={"guarantee": None})

    def first_count(self, space: Space, budget: int) -> int:
        return min(super().first_count(space, budget), max(budget // 3, 1))

    def method(self, log: Log) -> tuple[DesignSearch, Sequence[str]]:
        history, level = log.history, log.history.plan.level
        cost = Cost(history.plan.sampling.minimize or "", history.space, history.uncertain)
        search = DesignSearch(history.space, cost, self.chance(history) if level else None)
        return search, ["design search", "chance" if level else "auto"]

    def procedure(self, log: Log, terms: Terms) -> Procedure:
        design = self._design(log)
        theta = np.array(design.theta)
        if not design.safe:
            return Decided(Certificate(reason="no safe design was found", design_at_fault=True))
        if not log.history.plan.level:
            return Decided(Certificate(Ranges(theta, theta), exhaustive=True))
        return DesignTest(log.history.space, theta, terms)

    def conclude(self, log: Log) -> tuple[dict[str, Any], Sequence[str]]:
        return self._design(log).model_dump(), self.method(log)[1]

    def present(self, found: Findings) -> Presentation:
        history = found.history
        if history.result is None:
            return Presentation("", {"Design": "None is named yet."})
        design = Design.model_validate(history.result.goal)
        refuted = bool(found.map.rules_out(np.array([design.theta]))[0])
        safe, text = design.safe and not refuted, _described(found, design)
        claims = {"Design": f"The best safe design that was found is {text}{caveat(found)}"}
        if not safe:
            claims["Design"] = f"No safe design was found. The nearest to safe is {text}"
        if found.guarantee:
            claims["Guarantee"] = _guarantee(found)
        figures = design.model_dump(exclude={"safe"}) | {"theta": found.space.named(design.theta)}
        case = None if design.query is None else history.queries[design.query]
        title = "The design" if safe else "The nearest design"
        basis = "It was simulated, and is safe." if design.query is not None else "Its safety is a prediction."
        if found.guarantee and found.guarantee.holds and design.query is None:
            basis = "Its safety is certified."
        return Presentation(
            f"DESIGN FOUND. {basis}" if safe else "NO SAFE DESIGN was found.",
            claims,
            {"design" if safe else "nearest_design": figures},
            failure="" if safe else claims["Design"],
            blocks=lambda: [Block(title, case=case, before_map=True)] if case else [],
            focus=design.theta,
            focus_name="design" if safe else "nearest design",
        )

    def _design(self, log: Log) -> Design:
        history = log.history
        if not history.plan.level:
            return self._chosen(log)
        # Under chance it takes seconds.
        key = len(history.models), len(history.attempts), bool(history.plan.guarantee)
        return self.remembered("design", key, lambda: self._chosen(log))

    def _chosen(self, log: Log) -> Design:
        history, (search, _), data = log.history, self.method(log), log.history.data_set()
        if not (level := history.plan.level):
            costs = np.nan_to_num(search.cost.observed(data), nan=np.inf)
            safe = (data.labels > 0) & ~among(data.theta, history.violations())
            nearness = np.nan_to_num(data.robustness, nan=-np.inf)
            row = int(np.lexsort((-nearness, np.where(safe, costs, 0), ~safe))[0])
            cost = float(costs[row]) if math.isfinite(costs[row]) else None
            return Design(
                theta=data.theta[row].tolist(), cost=cost, safe=bool(safe[row]), query=history.learning[row].id
            )
        model, chance = log.model(), log.failure_chance()
        assert chance is not None
        (theta, cost, is_safe), at_level = search.best(model, data, level), None
        tested = is_safe and history.open_attempt and history.plan.guarantee
        if tested and (target := affordable_chance(history.terms())) < level:
            # It steps back as far as the test needs, or else as far as it can.
            (theta, cost, _), at_level = search.best(model, data, target), cost if math.isfinite(cost) else None
        probability = float(chance.probability(model, history.space.to_unit(theta[None]))[0])
        cost = cost if math.isfinite(cost) else None
        return Design(
            theta=theta.tolist(), cost=cost, safe=is_safe, failure_probability=probability, cost_at_level=at_level
        )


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
        return text
    return f"{text} It was simulated, as query {design.query}, and {'found' if design.safe else 'was not'} safe."


def _guarantee(found: Findings) -> str:
    guarantee = found.guarantee
    if guarantee is None or not guarantee.holds:
        return guarantee_claim(found)
    if guarantee.exhaustive:
        return (
            "The design itself was simulated, and the study has no chance, so there is no risk left to bound. That says"
            f" nothing of its neighbours: it lies at the edge of what is safe.{caveat(found)}"
        )
    confidence, risk = map(exact_percent, (guarantee.confidence, guarantee.risk))
    return f"With {confidence} confidence, this design fails in at most {risk} of runs.{caveat(found)}"
