import csv

import numpy as np
import pytest

from oracle_adapters import FunctionOracle, InputError, Outcome
from verifier import load, verify

REQUIREMENTS = {"low": "always x < 0.7", "=cool": "always y < 0.8", "idle": "always x + y < 9"}
POINTS = np.random.default_rng(0).random((4000, 2))


def simulate(theta):
    return {"time": [0, 1], "x": [0, theta["a"]], "y": [0, theta["b"]]}


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("requirements") / "run.h5"
    verify(FunctionOracle(simulate, REQUIREMENTS), {"a": (0, 1), "b": (0, 1)}, budget=50, validation=50, log=path)
    return path


@pytest.mark.parametrize("cost", [1, 30])
def test_the_maps_never_contradict_the_overall_one(log, cost):
    result = load(log, false_safe_cost=cost)
    for method in (result.predict, result.decision_function, lambda *at, **own: result.predict_proba(*at, **own)[:, 1]):
        own = [method(POINTS, requirement=name) for name in REQUIREMENTS]
        np.testing.assert_array_equal(np.min(own, axis=0), method(POINTS))


def test_each_map_is_right_also_where_another_requirement_fails(log):
    result = load(log)
    assert np.mean((result.predict(POINTS, requirement="low") > 0) == (POINTS[:, 0] < 0.7)) > 0.99
    assert np.mean((result.predict(POINTS, requirement="=cool") > 0) == (POINTS[:, 1] < 0.8)) > 0.99
    assert (result.predict(POINTS, requirement="idle") == 1).all()
    assert result.limiting([[0.9, 0.1], [0.698, 0.1], [0.1, 0.9], [0.1, 0.798], [2, 2]]).tolist() == [
        *["low", "low", "=cool", "=cool", ""]
    ]
    shares = [each["unsafe_fraction"] for each in result.summary["requirements"].values()]
    assert shares == pytest.approx([0.3, 0.2, 0], abs=0.01)
    assert "No query violated idle" in result._account.details["Limited by"]


@pytest.mark.parametrize("seed", range(3))
def test_beside_a_boundary_its_own_requirement_limits_though_another_gives_only_labels(seed):
    def oracle(theta):
        named = {"low": Outcome(robustness=np.sign(0.7 - theta["a"])), "cool": Outcome(robustness=0.8 - theta["b"])}
        return Outcome(robustness=min(each.robustness for each in named.values()), requirements=named)

    result, along = verify(oracle, {"a": (0, 1), "b": (0, 1)}, budget=60, seed=seed), np.linspace(0.05, 0.5, 10)
    assert set(result.limiting({"a": along, "b": np.full(10, 0.79)})) == {"cool"}
    assert set(result.limiting({"a": np.full(10, 0.69), "b": along})) == {"low"}


def test_predict_and_export_give_a_column_for_each_requirement(log, safeset, tmp_path):
    (tmp_path / "points.csv").write_text("a,b\n0.1,0.95\n")
    (row,) = csv.DictReader(safeset("predict", log, "points.csv", "--by-requirement").out.splitlines())
    assert row["limiting"] == "'=cool"
    assert float(row["p_safe_=cool"]) < 0.05 < 0.95 < float(row["p_safe_low"])
    for row in csv.DictReader(safeset("export", log).out.splitlines()):
        assert float(row["robustness_low"]) == pytest.approx(0.7 - float(row["a"]))


@pytest.mark.filterwarnings("ignore:.*failed")
def test_where_simulations_fail_no_requirement_is_said_to_hold():
    def fragile(theta):
        assert theta["a"] > 0.3
        return simulate(theta)

    result = verify(FunctionOracle(fragile, REQUIREMENTS), {"a": (0, 1), "b": (0, 1)}, budget=40)
    assert [result.predict([0.1, 0.4], requirement=name)[0] for name in REQUIREMENTS] == [-1, -1, -1]


def test_an_unknown_requirement_and_a_log_without_any_are_clear_errors(log):
    with pytest.raises(InputError, match='Did you mean "low"'):
        load(log).predict(POINTS, requirement="lov")
    with pytest.raises(InputError, match="no verdicts on single requirements"):
        verify(lambda theta: theta["a"] < 0.5, {"a": (0, 1)}, budget=10).limiting([0.1])
