"""Nothing is signed on evidence that does not bear it."""

from functools import partial

import numpy as np
import pytest

from oracle_adapters import FunctionOracle, Outcome
from oracle_adapters.core.diagnostics import Diagnostic
from verifier import load, verify
from verifier.audit.replay import replay

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

BOX = {"a": (0, 1), "b": (0, 1)}
NORMAL = {"distribution": "normal", "mean": 0, "sd": 1}


def kinds(result):
    return [doubt["kind"] for doubt in result.summary["doubts"]]


@pytest.mark.parametrize("terms_first", [True, False])
def test_validation_samples_count_only_for_terms_that_were_fixed_before_them(terms_first, tmp_path):
    run = partial(verify, lambda t: t["a"] < 0.9, {"a": (0, 1)}, budget=20, validation=150, log=tmp_path / "run.h5")
    if not terms_first:
        run()
    result = run(risk=0.05, resume=True)
    phases = {result._found.history.queries[run.id].phase for run in result._found.decisions["guarantee"].evidence}
    assert result.summary["guarantee"]["holds"] and ("validation" in phases) == terms_first


def test_a_guarantee_that_later_samples_refute_is_withdrawn(safeset, tmp_path):
    run = partial(verify, parameters=BOX, budget=30, risk=0.05, log="run.h5", resume=True)
    assert run(lambda t: t["a"] < 0.8).summary["guarantee"]["holds"]
    run(lambda t: t["a"] < 0.8 and abs(t["b"] - 0.37) > 0.1, validation=200)
    result = load("run.h5")
    assert result.summary["guarantee"]["withdrawn"] and "is withdrawn" in str(result)
    assert not result.certified(np.random.default_rng(0).random((500, 2))).any()
    assert replay(tmp_path / "run.h5")["ok"]


@pytest.mark.parametrize("around", [None, {"m": "x", "k": 2}])
@pytest.mark.parametrize("strategy", ["auto", "classic"])
def test_a_box_whose_every_point_was_tested_has_no_error_and_needs_no_sample(around, strategy, tmp_path):
    box = {"m": {"choices": ["x", "y", "z"]}, "k": {"min": 1, "max": 5, "type": "int"}}
    points = np.array([[m, k] for m in range(3) for k in range(1, 6)])
    truth = (points[:, 0] != 1) & (points[:, 1] != 4)
    log = tmp_path / "run.h5"
    result = verify(
        lambda t: t["m"] != "y" and t["k"] != 4, box, budget=30, around=around, risk=0.1, strategy=strategy, log=log
    )
    assert ((result.predict(points) > 0) == truth).all() and result.summary["expected_error"] == 0
    assert result.summary["guarantee"]["holds"] and result.summary["queries"] == 15
    assert (
        result.certified(points).sum() == (3 if around else truth.sum()) and not result.certified(points)[~truth].any()
    )
    assert replay(log)["ok"]


def test_the_probability_in_a_box_whose_every_point_was_tested_is_exact():
    die = {"min": 1, "max": 6, "type": "int", "distribution": "uniform"}
    found = verify(lambda t: t["n"] + t["m"] < 11, {"n": die, "m": die}, budget=40, goal="probability").summary
    assert [found["probability"][key] for key in ("low", "estimate", "high")] == pytest.approx([3 / 36] * 3)


def test_a_skipped_failure_is_within_the_upper_bound_of_a_probability():
    def model(theta):
        if theta["a"] > 2.5:
            raise RuntimeError("diverged")
        return Outcome(robustness=4.5 - theta["b"] + 0.05 * theta["a"])

    result = verify(model, {"a": NORMAL, "b": NORMAL}, budget=40, goal="probability", on_failure="skip")
    assert result.summary["probability"]["high"] > 4e-3 and "got no verdict" in str(result)
    with pytest.warns(UserWarning, match="good only near the likeliest violations"):
        result.predict([0, 0])


@pytest.mark.parametrize("returns", ["label", "robustness"])
def test_a_random_simulator_draws_a_doubt_that_names_its_key_and_a_healthy_one_none(returns):
    def noticed(noise, seed):
        rng = np.random.default_rng(seed)

        def model(theta):
            margin = 1 - theta["a"] - theta["b"] + noise * rng.normal()
            return Outcome(margin >= 0) if returns == "label" else Outcome(robustness=margin)

        return verify(model, BOX, budget=80 if returns == "label" else 20, seed=seed)

    results = [noticed(0.04, seed) for seed in range(3)]
    assert sum(kinds(each) == ["not-repeatable"] and "failure_probability" in str(each) for each in results) >= 2
    for result in results:
        refuted = [
            result._found.history.queries[each.id].theta
            for each in result._found.history.rechecks[0].repeated
            if each.label < 0
        ]
        assert not refuted or (result.predict(refuted) < 0).all()
    assert not kinds(noticed(0, 0))


def test_a_contested_query_keeps_its_label_and_counts_as_a_violation():
    def model(theta):
        doubt = Diagnostic("start-time", "The trace starts at 2. Set start_time.", contests=theta["b"] > 0.5)
        return Outcome(theta["a"] < 0.7, diagnostics=[doubt])

    result = verify(model, BOX, budget=20, validation=100, risk=0.05)
    assert all((query.label > 0) == (query.theta[0] < 0.7) for query in result._found.history.queries)
    assert kinds(result) == ["start-time"] and result.summary["validation"]["false_safe"] > 0.2
    assert not result.certified([[0.3, 0.9]])[0]


def test_traces_of_one_row_are_not_cut_short():
    oracle = FunctionOracle(lambda t: {"time": [0], "gain": [t["a"] + t["b"]]}, "always gain <= 1.5")
    result = verify(oracle, BOX, budget=20, validation=50)
    assert not kinds(result) and result.summary["validation"]["safe_fraction"] > 0.7


def test_the_export_holds_values_and_no_escape_code(safeset):
    def model(theta):
        if theta["a"] > 0.8:
            raise RuntimeError("\x1b[31mdiverged")
        return Outcome(theta["a"] < 0.5, values={"gain": 2 * theta["a"]})

    verify(model, {"a": (0, 1)}, budget=12, log="run.h5")
    table = safeset("export", "run.h5").out
    assert "diverged" in table and "\x1b" not in table and table.splitlines()[0].endswith(",gain")


def test_each_failure_point_that_is_shown_was_simulated_and_failed(tmp_path):
    def model(theta):
        return Outcome(robustness=min(3 - theta["a"], 3.2 + theta["b"] + 0.3 * np.sin(5 * theta["a"])))

    result = verify(model, {"a": NORMAL, "b": NORMAL}, budget=40, goal="probability", log=tmp_path / "run.h5")
    modes, tested = (
        result.summary["probability"]["modes"],
        [*map(result._found.history.named, result._found.history.queries)],
    )
    assert modes and all(mode["theta"] in tested and model(mode["theta"]).label < 0 for mode in modes)
    assert replay(tmp_path / "run.h5")["ok"]
