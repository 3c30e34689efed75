"""The kernel alone, with runs that are made up here."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

from oracle_adapters.core.diagnostics import Diagnostic
from verifier.claims.claim import Claim, decide, next_points
from verifier.claims.exact_tests import StagedTest
from verifier.claims.population import Population, Ranges, Run
from verifier.claims.verdict import Terms, conclude, decide_all, open_doubts
from verifier.settings.box import parse_box

LINE = parse_box({"a": (0, 1)})
LEFT = Ranges(np.zeros(1), np.full(1, 0.5))


def clean(count, source="drawn", at=0.25):
    return [Run(number, [at], False, source) for number in range(count)]


def claim_on(runs, **fields):
    return replace(Claim("ranges", "it is safe", Population(LINE, LEFT), 0.1, 0.05, runs, most=400), **fields)


def sampled(claim, share, rng):
    while (points := next_points(claim, 10, rng)) is not None:
        assert claim.population.contains(points).all()
        runs = [Run(0, point, bool(rng.random() < share), "drawn") for point in points]
        claim = replace(claim, runs=[*claim.runs, *runs])
    assert len(claim.runs) <= claim.most
    return decide(claim)


@pytest.mark.parametrize("stages", [(), StagedTest.within(0.1, 0.1, 80, patient=True).stages], ids=["open", "staged"])
def test_a_claim_at_its_limit_is_shown_no_more_often_than_its_significance_level(stages):
    rng, point = np.random.default_rng(0), Population(LINE, Ranges(np.zeros(1), np.zeros(1)))
    claim = claim_on([], population=point, significance=0.1, stages=stages, most=80)
    outcomes = [sampled(claim, 0.1, rng).outcome for _ in range(200)]
    assert 3 <= outcomes.count("shown") <= binom.ppf(0.999, 200, 0.1)
    assert outcomes.count("refuted") <= binom.ppf(0.999, 200, 0.1)


def test_only_the_models_own_answers_at_random_points_of_the_population_are_evidence():
    assert decide(claim_on(clean(100))).outcome == "shown"
    for runs in (clean(100, "chosen"), clean(100, "imported"), clean(100, at=0.75)):
        assert decide(claim_on(runs)).outcome == "undecided"


@pytest.mark.parametrize("fault", [{"stages": (10,)}, {"allowance": 0.01}, {"obstacle": "no"}, {"population": None}])
def test_a_test_that_is_too_lax_or_overspent_shows_nothing(fault):
    assert decide(claim_on(clean(100), **fault)).outcome == "undecided"


@given(st.integers(1, 40), st.integers(0, 3))
def test_an_undecided_claim_says_how_many_more_samples_would_decide_it(count, violations):
    runs = [replace(run, violated=run.id < violations) for run in clean(count)]
    decision = decide(claim_on(runs, limit=0.05))
    assert decision.outcome == "refuted" or "more would decide it" in decision.reason


def test_a_population_that_is_counted_asks_for_each_point_that_the_model_has_not_answered():
    population = Population(LINE, points=np.array([[0.25], [0.75]]))
    claim = claim_on([*clean(1, "chosen"), *clean(1, "imported", 0.75)], population=population, limit=0)
    assert next_points(claim, 10, np.random.default_rng(0)).tolist() == [[0.75]]
    assert decide(replace(claim, runs=[*claim.runs, *clean(1, at=0.75)])).outcome == "shown"
    assert (
        decide(replace(claim, runs=[Run(9, [0.75], True, "drawn"), *claim.runs, *clean(1, at=0.75)])).outcome
        == "refuted"
    )


@given(st.sets(st.sampled_from("abc")), st.sets(st.sampled_from("abc")), st.booleans(), st.booleans(), st.booleans())
def test_a_run_certifies_only_if_it_is_finished_and_nothing_is_open_or_has_failed(
    kinds, allowed, accepting, finished, failed
):
    doubts, terms = [Diagnostic(kind, "") for kind in kinds], Terms(0.95, accepting, sorted(allowed))
    decisions = decide_all([claim_on(clean(100))], open_doubts(doubts, terms.allowed_doubts))
    verdict = conclude(
        decisions, doubts, terms, finished=finished, certified_share=0.5, whole="", goal_failure="x" * failed
    )
    is_clean = finished and kinds <= allowed and not failed
    assert verdict.signed == bool(verdict.certified) == verdict.sentence.startswith(("PASSED", "CERTIFIED")) == is_clean
    assert not is_clean or all(kind in verdict.checks["ranges"].text.partition("allows")[2] for kind in kinds)
