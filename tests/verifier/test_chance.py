"""The map of a probability level, and the best safe design."""

import csv
import shlex
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from oracle_adapters import FunctionOracle, HumanOracle, InputError, Outcome
from verifier import load, verify
from verifier.audit.replay import replay
from verifier.report.files import write_report
from verifier.report.statements import map_error
from verifier.wording import percent

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

BOX = {"a": (0, 1), "b": (0, 1)}
POINTS = np.random.default_rng(0).random((2000, 2))
LOAD = {"load": {"distribution": "normal", "mean": 0, "sd": 0.1}}
SEED = {"noise": "seed"}


def slack(a, b):
    return a + 0.5 * b**2 - 0.4


def chance_of(points):
    return ndtr(-slack(*np.transpose(points)) / 0.1)


def plant(theta):
    """The same chance, from an uncertain parameter or from a seed."""
    drawn = theta["load"] if "load" in theta else 0.1 * np.random.default_rng(theta["noise"]).normal()
    return Outcome(robustness=slack(theta["a"], theta["b"]) - drawn, values={"effort": theta["b"] ** 2})


def error_of(result, level, truth=chance_of):
    return np.mean((result.predict(POINTS) > 0) != (truth(POINTS) <= level))


def kinds(result):
    return [doubt["kind"] for doubt in result.summary["doubts"]]


@pytest.fixture(scope="module")
def mapped(tmp_path_factory):
    log = tmp_path_factory.mktemp("chance") / "run.h5"
    return verify(
        plant, BOX, uncertain=LOAD, failure_probability=0.05, budget=30, validation=100, confidence=0.95, log=log
    )


@pytest.mark.report
def test_the_report_draws_the_chance_and_says_that_the_bound_is_an_average(mapped, tmp_path):
    write_report(mapped._account, page := tmp_path / "run.html")
    text = page.read_text(encoding="utf-8")
    assert (
        "chance that a run violates" in text and ("That is an average" in text) == mapped.summary["guarantee"]["holds"]
    )


def test_uncertain_parameters_give_the_map_of_the_level_and_its_chances(mapped):
    assert error_of(mapped, 0.05) < 0.01 and not kinds(mapped)
    near = POINTS[np.abs(np.log(chance_of(POINTS) / 0.05 + 1e-300)) < 1.5]
    np.testing.assert_allclose(load(mapped._found.log.path).failure_probability(near), chance_of(near), rtol=0.25)
    assert np.mean((mapped.failure_probability(POINTS) <= 0.05) == (mapped.predict(POINTS) > 0)) > 0.995
    assert replay(mapped._found.log.path)["ok"]


def test_what_is_signed_is_an_average_and_a_violation_leaves_no_hole(mapped):
    assert mapped.summary["guarantee"]["holds"] and mapped.summary["guarantee"]["risk"] == 0.05
    assert "no bound for each point" in str(mapped) and "Single runs cannot show" in str(mapped)
    assert mapped.summary["validation"].keys() >= {"safe_runs", "safe_violations"} and not mapped.summary["carved"]
    assert chance_of(POINTS[mapped.certified(POINTS)]).mean() < 0.05
    low, high = np.array(list(mapped.tolerances({"a": 0.9, "b": 0.5}).values())).T
    assert chance_of([low])[0] < 0.06 and high.tolist() == [1, 1]


def test_the_commands_and_a_next_version_work_under_chance(mapped, safeset, tmp_path):
    (tmp_path / "points.csv").write_text("a,b\n0.4,0\n")
    (row,) = csv.DictReader(safeset("predict", mapped._found.log.path, "points.csv").out.splitlines())
    assert float(row["p_fail"]) == pytest.approx(0.5, abs=0.1)
    assert safeset("export", mapped._found.log.path).out.startswith("id,a,b,load,label")
    safeset("envelope", mapped._found.log.path, "-o", "envelope.c")
    assert "average" in Path("envelope.c").read_text()
    wider = {"load": LOAD["load"] | {"sd": 0.15}}
    later = verify(plant, BOX, uncertain=wider, failure_probability=0.05, budget=20, previous=mapped._found.log.path)
    assert later.summary["change"]["lost"] == pytest.approx(0.05 * 1.645, abs=0.015)
    carried = verify(plant, BOX, uncertain=LOAD, failure_probability=0.2, budget=30, initial=mapped._found.log.path)
    assert carried.summary["carried"]["kept"] == mapped.summary["queries"] and error_of(carried, 0.2) < 0.01


def test_the_summary_holds_the_estimate_of_the_error_that_the_text_states(mapped):
    error = mapped.summary["expected_error"]
    assert 0 < error < 0.05 and f"the map is wrong on {percent(error)} of" in map_error(mapped._found)


def test_noise_that_is_not_normal_is_learned_from_the_residuals():
    def dropout(theta):
        rng = np.random.default_rng(theta["noise"])
        return Outcome(robustness=slack(theta["a"], theta["b"]) + 0.01 * rng.normal() - 0.4 * (rng.random() < 0.12))

    result = verify(dropout, BOX, uncertain=SEED, failure_probability=0.05, budget=200, batch=50)
    # Normal noise of the same size would give an error of 13%.
    assert error_of(result, 0.05, lambda points: 0.12 * (slack(*points.T) < 0.4)) < 0.05 and not kinds(result)


def test_a_patch_of_mishaps_deep_inside_the_safe_side_is_found():
    def slips(theta):
        rng = np.random.default_rng(theta["noise"])
        in_patch = np.hypot(theta["a"] - 0.7, theta["b"] - 0.5) < 0.25
        return Outcome(robustness=theta["a"] - 0.1 + 0.02 * rng.normal() - 3 * (rng.random() < 0.5 * in_patch))

    result = verify(slips, BOX, uncertain=SEED, failure_probability=0.05, budget=230, batch=50)
    assert result.predict([[0.7, 0.5], [0.25, 0.9]]).tolist() == [-1, 1]


def test_a_band_of_crashes_is_mapped_with_an_error_of_its_own(tmp_path):
    def crashing(theta):
        if abs(theta["a"] - 0.8) < 0.04:
            raise RuntimeError("diverged")
        return plant(theta)

    verify(crashing, BOX, uncertain=LOAD, failure_probability=0.05, budget=60, batch=15, log=tmp_path / "run.h5")
    result = load(tmp_path / "run.h5")
    crashed = result.to_dataframe().query("abs(a - 0.8) < 0.04")[["a", "b"]]
    assert len(crashed) > 2 and (result.predict(crashed) < 0).all()
    assert np.median(result.failure_probability(crashed)) > 0.4
    error = error_of(result, 0.05, lambda points: np.maximum(chance_of(points), np.abs(points[:, 0] - 0.8) < 0.04))
    assert error < 4 * result.summary["expected_error"] and error < 0.08


def test_labels_alone_reach_a_level_and_an_oracle_may_be_random_by_itself():
    rng = np.random.default_rng(0)
    rig = FunctionOracle(lambda theta: bool(slack(**theta) > 0.1 * rng.normal()))
    result = verify(rig, BOX, failure_probability=0.2, budget=240, batch=40)
    assert error_of(result, 0.2) < 0.07 and not kinds(result)
    with pytest.raises(InputError, match="takes 299 queries"):
        verify(rig, BOX, failure_probability=0.01, budget=100)
    with pytest.raises(InputError, match="cannot reach the level"):
        verify(HumanOracle(interface="terminal"), BOX, failure_probability=0.01, budget=100)


def test_the_cost_of_labels_alone_is_not_stated_as_that_of_a_run_with_a_robustness(caplog):
    def noisy(theta):
        return Outcome(robustness=slack(theta["a"], theta["b"]) + 0.05 * np.random.default_rng(theta["noise"]).normal())

    verify(noisy, BOX, uncertain=SEED, failure_probability=0.02, budget=12)
    assert "If the oracle gives no robustness, a level of 2% takes 149 queries" in caplog.text


def test_noise_that_no_seed_fixes_is_a_doubt():
    rng = np.random.default_rng(0)
    loose = FunctionOracle(lambda t: slack(t["a"], t["b"]) - t["load"] + 0.05 * rng.normal(), returns="robustness")
    assert 'Add an uncertain "seed"' in str(verify(loose, BOX, uncertain=LOAD, failure_probability=0.1, budget=12))


def test_a_crash_counts_as_a_violation_and_the_parameter_that_matters_is_named():
    def crashing(theta):
        if theta["b"] + theta["wind"] / 10 > 0.9:
            raise RuntimeError("diverged")
        return {"load_slack": 1000 * (theta["a"] - 0.2 - theta["load"]), "room": 9 + theta["wind"] + theta["a"]}

    uncertain = LOAD | {"wind": {"distribution": "uniform", "min": 0, "max": 0.1}, "mode": {"choices": ["x", "y"]}}
    oracle = FunctionOracle(crashing, {"strong": "load_slack >= 0", "roomy": "room >= 0"})
    result = verify(
        oracle, BOX, uncertain=uncertain, correlations={"load, wind": 0.2}, failure_probability=0.05, budget=60
    )
    assert result.predict([[0.9, 0.3], [0.9, 0.99], [0.25, 0.3]]).tolist() == [1, -1, -1]
    assert next(iter(result.summary["importance"])) == "load" and result.limiting([0.25, 0.3]) == "strong"


def test_each_safe_point_gets_a_test_of_its_own_and_one_that_fails_it_gets_a_hole():
    def pitted(theta):
        return Outcome(False) if theta["a"] == 0.75 else plant(theta)

    run = partial(verify, pitted, BOX, uncertain=LOAD, failure_probability=0.1, budget=12)
    assert run(safe_points=[[0.95, 0.5]]).summary["acceptance"]["passed"]
    result = run(safe_points=[[0.95, 0.5], [0.75, 0.5]])
    assert not result.summary["acceptance"]["passed"] and result.predict([0.75, 0.5]) == -1


def test_a_logged_seed_repeats_its_run_and_the_run_resumes(write_study, safeset):
    body = "import random; return {'gap': a + b / 9 + random.Random(theta['noise']).gauss(0, 0.3)}"
    tables = '[uncertain]\nnoise = "seed"\n[decision]\nfailure_probability = 0.1'
    write_study(body, top='requirement = "gap >= 0"', tables=tables, budget=12)
    safeset("run", "study.toml")
    safeset("run", "study.toml", "--resume", "--budget", "16")
    assert "0 of 16 labels changed" in safeset("replay", "study.h5", "--oracle").out
    query = (history := load("study.h5")._found.history).queries[3]
    at = " ".join(f"--at {name}={value!r}" for name, value in history.named(query).items())
    assert f"robustness {query.robustness:.6g}" in safeset("check", "study.toml", *shlex.split(at)).out


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"failure_probability": None}, "need a failure_probability"),
        ({"uncertain": {"a": (0, 1)}}, "among both"),
        ({"uncertain": {"load": 3}}, "is one value"),
        ({"uncertain": {"load": {"distribution": "normal"}}}, "uncertain.load"),
        ({"correlations": {"a, load": 0.5}}, "cannot be correlated"),
        ({"constraints": ["load < a"]}, "cannot be constrained"),
        ({"failure_probability": None, "goal": "probability", "risk": 0.1}, "need a failure_probability"),
        ({"goal": "design", "minimize": "a", "risk": 0.2}, "fails more often than failure_probability"),
        ({"safe_points": {"a": 0.5, "b": 0.5, "load": 0.3}}, '"load", which is uncertain'),
        ({"minimize": "a"}, "no use for minimize"),
        ({"goal": "design"}, "needs a cost to minimize"),
        ({"goal": "design", "minimize": "a + efort"}, 'Did you mean "effort"'),
    ],
)
def test_what_has_no_meaning_is_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        verify(plant, BOX, budget=12, **{"uncertain": LOAD, "failure_probability": 0.1} | keywords)


@pytest.mark.parametrize("margins", [True, False])
def test_without_chance_the_cheapest_design_was_simulated_and_is_safe(margins, tmp_path, caplog):
    def model(theta):
        found = plant(theta | {"load": 0})
        return found if margins else Outcome(found.label, values=found.values)

    log = tmp_path / "run.h5"
    result = verify(
        model, BOX, goal="design", minimize="a + effort", constraints=["b >= 0.5"], budget=50, risk=0.01, log=log
    )
    assert "Queries: 50 to look for the best design." in caplog.messages
    design = result.summary["design"]
    assert 0.525 <= design["cost"] < (0.528 if margins else 0.62) and design["failure_probability"] is None
    assert (
        result._found.history.named(query := result._found.history.queries[design["query"]]) == design["theta"]
        and query.label > 0
    )
    assert result.certified(design["theta"]).all() and result.summary["queries"] == 50 and replay(log)["ok"]
    (star,) = (line for line in result.plot("a", "b").axes[0].lines if line.get_label() == "design")
    assert star.get_xydata().tolist() == [[*design["theta"].values()]]


def test_under_chance_it_steps_back_and_signs_for_the_one_design(tmp_path):
    log = tmp_path / "run.h5"
    run = partial(
        verify, plant, BOX, uncertain=LOAD, failure_probability=0.1, goal="design", minimize="a + effort", budget=30
    )
    design = run(log=log).summary["design"]
    assert design["cost"] == pytest.approx(0.4 - 0.1 * ndtri(0.1), rel=0.02)
    assert chance_of([[*design["theta"].values()]])[0] == pytest.approx(0.1, rel=0.2)
    signed = run(log=log, resume=True, confidence=0.95)
    assert signed.summary["design"]["failure_probability"] < 0.06 and replay(log)["ok"]
    runs = signed._found.history.attempt("design").samples
    assert {tuple(query.theta) for query in runs} == {tuple(signed.summary["design"]["theta"].values())}
    assert ("this design fails in at most 10% of runs" in str(signed)) == signed.summary["guarantee"]["holds"]


def test_if_no_design_is_safe_it_gives_the_nearest_and_exits_with_1(write_study, safeset):
    write_study(
        "return {'gap': a - 3}", top='requirement = "gap >= 0"', tables='goal = "design"\nminimize = "a"', budget=20
    )
    assert "No safe design was found. The nearest to safe is a = 2.0," in safeset("run", "study.toml", status=1).out
    assert load("study.h5").summary["design"] is None


def test_a_choice_that_causes_every_violation_ranks_first():
    uncertain = {"road": {"choices": ["dry", "wet", "ice"]}, **LOAD}
    drag = {"dry": 0, "wet": 0.1, "ice": 0.5}
    model = FunctionOracle(lambda t: 0.9 - t["a"] - 0.1 * t["load"] - drag[t["road"]], returns="robustness")
    result = verify(model, {"a": (0, 1)}, uncertain=uncertain, failure_probability=0.01, budget=30)
    assert next(iter(result.summary["importance"])) == "road" and "The learner estimates" in str(result)


def test_p_safe_allows_for_noise_that_is_skewed_and_of_unknown_size():
    def size(a, b):
        return 0.02 + 0.2 * a

    def model(theta):
        noise = np.random.default_rng(theta["noise"]).exponential(size(theta["a"], theta["b"]))
        return Outcome(robustness=1 - 0.8 * theta["b"] - noise)

    unsafe = np.exp(-(1 - 0.8 * POINTS[:, 1]) / size(*POINTS.T)) > 0.02
    runs = (
        verify(model, BOX, uncertain=SEED, failure_probability=0.02, budget=200, batch=170, seed=n) for n in range(3)
    )
    sure = [result.predict_proba(POINTS)[:, 1] > 0.95 for result in runs]
    assert np.median([each.mean() for each in sure]) > 0.15 and np.median([unsafe[each].mean() for each in sure]) < 0.03
