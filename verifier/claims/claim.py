"""A claim says that an event is rare in a population. Here its samples are drawn and counted, and it is decided."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Literal

import numpy as np

from verifier.claims import exact_tests
from verifier.claims.population import Population, Run
from verifier.space import Floats
from verifier.wording import counted, percent

SAMPLES = "<samples>"
"""In a claim's advice, it stands for the number of samples to allow."""

REVISION = 1

_ATTEMPTS_PART = 0.9
"""The part of its allowance that an attempt spends. A first attempt then takes 4% more samples, and a second 80%."""
_GROWTH, _ROUNDS = 8, 6
"""A round adds one sample for every 8 so far, or a sixth of a staged test, so that a long test takes few rounds."""
_ROUNDING = 1 + 1e-6


@dataclass(frozen=True, eq=False)
class Claim:
    name: str
    statement: str
    """What is signed if the claim is shown, such as "at most 1% of the box is unsafe"."""
    population: Population | None
    """The points that the claim is about. It is None if no region was found."""
    limit: float
    significance: float
    runs: Sequence[Run] = ()
    """The runs that are offered as evidence, in the order in which they were drawn."""
    most: int = 0
    """The most runs that the claim may have."""
    stages: tuple[int, ...] = ()
    """The stages of a test that was fixed before its first sample. Without them, the test is open-ended."""
    allowance: float = 1.0
    """The greatest significance level that the run's confidence leaves for this claim."""
    challengers: Sequence[Run] = ()
    """Other random runs of the log. They can refute the claim, but never show it."""
    obstacle: str = ""
    """Why the claim cannot be shown, whatever its runs are."""
    event: str = "violations"
    """What the samples that count against it are called."""
    advice: str = ""
    """What the user should change if the claim stays undecided. It may hold `SAMPLES`."""


@dataclass(frozen=True, eq=False)
class Decision:
    claim: Claim
    outcome: Literal["shown", "refuted", "undecided"]
    reason: str
    evidence: Sequence[Run] = ()
    """The runs on which the outcome rests."""
    withdrawn: bool = False
    """The claim passed its own test, and its challengers then refuted it."""

    @property
    def violations(self) -> list[Run]:
        return [run for run in self.evidence if run.violated]


def allowance(share: float, wasted: float, others: Sequence[float | None]) -> float:
    """The significance level that is left for a claim which is tried in attempts.

    Each such claim brings an equal `share`. Earlier attempts that signed nothing have `wasted` some, as trying until
    a test passes would otherwise sign anything. The `others` have spent what their own attempts took, or keep a share.
    """
    return share - wasted + sum(share - spent for spent in others if spent is not None)


def significance_of_attempt(left: float, limit: float, samples: int) -> float:
    """What a new attempt spends, or 0 if none is possible. It leaves some for a later one, if its samples allow."""
    options = (_ATTEMPTS_PART * left, left) if left > 1e-12 else ()
    return next((each for each in options if exact_tests.least_samples(limit, each) <= samples), 0.0)


def decide(claim: Claim) -> Decision:
    """What the runs show. Whether their labels can be trusted is for the verdict to say."""
    population = claim.population
    if population is not None and population.points is not None:
        return _by_counting(claim, population, population.points)
    decision = _by_sampling(claim)
    if decision.outcome == "shown" and (others := _admitted(claim.challengers, population)):
        violations = sum(run.violated for run in others)
        if exact_tests.exceeds(violations, len(others), claim.limit, claim.significance):
            reason = f"{violations} of {len(others)} further random samples in its region were violations"
            return Decision(claim, "refuted", reason, others, withdrawn=True)
    return decision


def next_points(claim: Claim, batch: int, rng: np.random.Generator) -> Floats | None:
    """The points to simulate next. None once the claim is decided, or has used up its samples."""
    decision, population = decide(claim), claim.population
    if population is None or claim.obstacle or decision.outcome != "undecided":
        return None
    if population.points is not None:
        tested = {tuple(run.theta) for run in decision.evidence}
        return population.points[[tuple(point) not in tested for point in population.points.tolist()]]
    have, violations = len(decision.evidence), len(decision.violations)
    if claim.stages:
        hoped = claim.stages[violations] if violations < len(claim.stages) else 0
        batch = max(batch, math.ceil(claim.stages[0] / _ROUNDS))
    else:
        hoped = exact_tests.samples_to_pass(claim.limit, claim.significance, violations)
    count = min(max(batch, have // _GROWTH), hoped - have, claim.most - have)
    return population.draw(count, rng) if count > 0 else None


def _admitted(runs: Sequence[Run], population: Population | None) -> list[Run]:
    """The runs that the model answered at random points of the population."""
    drawn = [run for run in runs if run.source == "drawn"]
    if population is None or not drawn:
        return drawn
    return list(compress(drawn, population.contains(np.array([run.theta for run in drawn]))))


def _by_sampling(claim: Claim) -> Decision:
    runs = _admitted(claim.runs, claim.population)
    violated, terms = np.array([run.violated for run in runs], dtype=bool), (claim.limit, claim.significance)

    def seen(size: int) -> str:
        return f"{violated[:size].sum()} of {counted(size, 'random sample')} were {claim.event}"

    if runs and (size := exact_tests.refuted_at(violated, *terms)):
        return Decision(claim, "refuted", f"{seen(size)}, which shows that the share is over its limit", runs[:size])
    if claim.population is None or claim.obstacle:
        if claim.obstacle or not runs:
            return Decision(claim, "undecided", claim.obstacle or "it was not tested", runs)
    elif claim.significance > claim.allowance * _ROUNDING:
        reason = "its test took more of the run's confidence than the other claims and its earlier attempts leave"
        return Decision(claim, "undecided", reason, runs)
    elif claim.stages and exact_tests.passing(claim.stages, claim.limit) > claim.significance * _ROUNDING:
        return Decision(claim, "undecided", f"its test was made for a limit above {percent(claim.limit)}", runs)
    elif runs and (size := exact_tests.passed_at(violated, *terms, claim.stages)):
        return Decision(claim, "shown", seen(size), runs[:size])
    more = exact_tests.samples_to_decide(int(violated.sum()), len(runs), *terms)
    so_far = f"{seen(len(runs))}, which is too few samples to tell" if runs else "it has no samples"
    advice = claim.advice.replace(SAMPLES, str(max(2 * claim.most, 2 * (len(runs) + more))))
    return Decision(claim, "undecided", f"{so_far}. About {more:,} more would decide it. {advice}".rstrip(". "), runs)


def _by_counting(claim: Claim, population: Population, points: Floats) -> Decision:
    """Each point needs an answer of the model's own, and one violation there outweighs any number of safe runs."""
    own = {
        tuple(run.theta): run for run in sorted(claim.runs, key=lambda run: run.violated) if run.source != "imported"
    }
    found = [own.get(tuple(point)) for point in points.tolist()]
    runs, violated = [run for run in found if run], np.array([bool(run and run.violated) for run in found])
    weights = population.space.measure.share_at_most(points, points) if claim.limit else np.ones(len(points))
    seen = f"{violated.sum()} of {len(points)} points violated"
    if np.ptp(weights) > 1e-9 * weights.max():
        seen += f", which have {percent(weights[violated].sum() / weights.sum())} of the probability"
    if len(points) == 1:
        seen = "it was simulated, and violates" if violated.any() else "it was simulated, and is safe"
    if len(runs) < len(points):
        reason = f"the model has not answered {len(points) - len(runs)} of its {counted(len(points), 'point')} itself"
        return Decision(claim, "undecided", reason, runs)
    if weights[violated].sum() > claim.limit * weights.sum():
        return Decision(claim, "refuted", seen, runs)
    return Decision(claim, "undecided" if claim.obstacle else "shown", claim.obstacle or seen, runs)
