from unittest import mock

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

from oracle_adapters.core.parameter import Parameter
from verifier import load, verify
from verifier.assurance import guarantee, ranking
from verifier.assurance.procedure import Proposal, SearchTerms
from verifier.assurance.safe_map import SafeMap
from verifier.claims import population
from verifier.claims.exact_tests import StagedTest, least_samples, passing
from verifier.learning import DataSet, Model, make_method
from verifier.learning.kernel import Kernel
from verifier.space import Space

LINE = Space([Parameter("a", 0, 1)])
RISING = Model(np.ones((1, 1)), np.ones((1, 1)), (Kernel.gaussian(np.ones(1)),))


@pytest.fixture
def conclude(monkeypatch):
    """A guarantee on a line. Without `learned`, the score rises along it, and the confidence is given."""
    for name, value in {"_REFERENCE_POINTS": 256, "_RUNG": 0.98}.items():
        monkeypatch.setattr(guarantee, name, value)
    monkeypatch.setattr(population, "_CHUNK", 512)
    monkeypatch.setattr(ranking, "_CENTRES", 100)

    def run(is_unsafe, seed, budget=200, validation=0, model=RISING, doubts_below=-1, learned=None):
        def answers(theta):
            return DataSet(theta, np.where(is_unsafe(theta[:, 0]), -1, 1).astype(np.int8), theta[:, 0] * np.nan)

        def confidence(unit):
            return 20 * (unit[:, 0] - doubts_below)

        fresh = answers(np.random.default_rng([1, seed]).random((validation, 1)))
        asked, terms = fresh.take(slice(0)), SearchTerms(0.05, 0.1, budget, np.random.SeedSequence(seed))
        frozen = SafeMap(LINE, model, 0.0, asked.theta)
        test = guarantee.RegionSearch(frozen, learned or asked, fresh, terms, None if learned else confidence)
        while not isinstance(step := test.advance(asked), Proposal):
            asked += answers(step)
        assert len(asked) <= budget
        return step, len(asked)

    return run


def specks(a):
    """They lie evenly, so each of the many regions tried has 5.1% of them, and any statement is wrong."""
    return a * 1e6 % 1 < 0.051


@given(st.floats(0.005, 0.4), st.floats(0.005, 0.3), st.floats(1, 8), st.booleans())
def test_a_sequential_test_keeps_to_its_chance(risk, chance, ample, patient):
    samples = int(ample * (np.log(chance) / np.log(1 - risk) + 1))
    test = StagedTest.within(risk, chance, samples, patient=patient)
    violations = (np.random.default_rng(0).random((400, samples)) < risk).cumsum(axis=1)
    passed = (violations[:, np.array(test.stages) - 1] <= np.arange(len(test.stages))).any(axis=1).sum()
    assert (
        binom.ppf(1e-5, 400, passing(test.stages, risk)) <= passed <= binom.isf(1e-5, 400, passing(test.stages, risk))
    )
    assert passing(test.stages, risk) <= passing(test.stages, test.proved) == pytest.approx(chance)


@pytest.mark.parametrize(("validation", "doubts_below"), [(0, -1), (40, -1), (0, 0.4)])
def test_a_bound_that_is_just_false_passes_no_more_often_than_the_confidence_allows(conclude, validation, doubts_below):
    found = [conclude(specks, seed, 200, validation, RISING, doubts_below)[0] for seed in range(250)]
    assert 0 < sum(certificate.region is not None for certificate in found) <= binom.ppf(0.999, 250, 0.1)


@pytest.mark.parametrize(("labels", "validation"), [([-1] + [1] * 19, 0), ([-1, 1, 1], 30)], ids=["sure", "unsure"])
def test_learning_from_the_samples_does_not_break_the_bound(conclude, labels, validation):
    theta = np.linspace(0, 1, len(labels))[:, None]
    learned = DataSet(theta, np.array(labels, dtype=np.int8), theta[:, 0] * np.nan)
    model, own = make_method("auto", LINE).fit(learned, None), guarantee.RegionSearch._relearn
    with mock.patch.object(guarantee.RegionSearch, "_relearn", autospec=True, side_effect=own) as relearn:
        found = [conclude(specks, seed, 200, validation, model, learned=learned)[0] for seed in range(120)]
    assert relearn.call_count > 90
    assert sum(certificate.region is not None for certificate in found) <= binom.ppf(0.999, 120, 0.1)


def test_the_region_grows_to_the_boundary_and_is_rarely_too_large(conclude):
    line = np.linspace(0, 1, 1001)[:, None]
    regions = [conclude(lambda a: a < 0.3, seed, doubts_below=0.2)[0].region for seed in range(100)]
    shares = np.array([region.contain(line).mean() if region else 0 for region in regions])
    assert np.sum(shares > 0.7 / 0.95) <= binom.ppf(0.99, 100, 0.1)
    assert shares.mean() > 0.62


def test_a_flawless_map_is_certified_early_and_with_the_fewest_samples_if_it_must(conclude):
    certificate, cost = conclude(lambda a: a < 0, 0)
    assert certificate.region.level == 0 and cost < 65
    assert conclude(lambda a: a < 0, 0, budget=45)[0].region.contain(np.array([[0.03]]))


def test_validation_samples_are_not_paid_for_twice(conclude):
    assert conclude(lambda a: a < 0, 0, validation=40)[1] == conclude(lambda a: a < 0, 0)[1] - 40


def test_nothing_is_certified_where_nothing_is_predicted_safe(conclude):
    assert (
        "too little"
        in conclude(lambda a: a < 0, 0, model=Model(RISING.centres, -RISING.weights, RISING.kernels))[0].obstacle
    )


@pytest.mark.filterwarnings("ignore:Only one class")
def test_a_missed_island_is_learned_from_the_failed_test_and_left_out(safeset, tmp_path):
    asked = []

    def hidden(theta):
        asked.append(theta)
        return len(asked) <= 12 or np.hypot(theta["a"] - 0.3, theta["b"] - 0.6) > 0.22

    verify(hidden, {"a": (0, 1), "b": (0, 1)}, budget=12, risk=0.04, guarantee_samples=800, log="run.h5")
    result = load(tmp_path / "run.h5")
    assert result.certified([[0.3, 0.6], [0.35, 0.5], [0.9, 0.1]]).tolist() == [False, False, True]
    assert 0.3 < result.summary["guarantee"]["certified_fraction"] < 0.88
    assert "every step" in safeset("replay", "run.h5").out


def test_the_statement_rests_on_fresh_queries_inside_the_region(tmp_path):
    result = verify(
        lambda theta: theta["a"] < theta["b"], {"a": (0, 1), "b": (0, 1)}, budget=40, risk=0.02, log=tmp_path / "run.h5"
    )
    found = result.summary["guarantee"]
    with h5py.File(tmp_path / "run.h5") as file:
        phases, points = file["queries/phase"][:], file["queries/theta"][:]
    assert len(np.unique(points, axis=0)) == len(points) == 40 + found["samples"]
    assert result.certified(points[phases == b"guarantee"]).sum() >= found["tested"] - found["violations"]
    assert binom.cdf(found["violations"], found["tested"], 0.02) <= 0.05
    assert found["certified_fraction"] == pytest.approx(0.5, abs=0.03)
    assert "With 95% confidence, at most 2% of the certified region is unsafe" in str(result)


def test_a_failed_simulation_counts_as_a_violation_even_where_failures_are_skipped():
    def flaky(theta):
        return 1 / (theta["a"] * 1e6 % 1 > 0.2) > 0 and theta["a"] < 0.8

    with pytest.warns(UserWarning):
        result = verify(flaky, {"a": (0, 1)}, budget=20, risk=0.02, on_failure="skip")
    assert not result.summary["guarantee"]["holds"]
    assert not result.certified(np.linspace(0, 1, 100)).any()


@pytest.mark.parametrize("limit", [0.001, 0.01, 0.1])
def test_more_samples_let_a_design_nearer_to_its_limit_pass_and_the_test_stays_exact(limit):
    least = least_samples(limit, 0.045)
    tests = [StagedTest.for_a_design(limit, 0.045, times * least) for times in (1, 6, 18)]
    assert all(passing(each.stages, limit) <= 0.045 for each in tests)
    assert tests[0].affordable < tests[1].affordable < 0.4 * limit < tests[2].affordable
