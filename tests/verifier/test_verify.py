import json
import warnings
from collections import namedtuple

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oracle_adapters import InputError, OracleError, Outcome
from verifier import load, verify

BOX = {"a": (-2, 2), "b": (-1.5, 1.5)}
POINTS = np.random.default_rng(0).uniform([-2, -1.5], [2, 1.5], (4000, 2))
TRUTH = np.where((POINTS**2).sum(axis=1) < 1, 1, -1)


def disc(theta):
    return theta["a"] ** 2 + theta["b"] ** 2 < 1


def column(log, name):
    with h5py.File(log) as file:
        return file["queries"][name][:]


@pytest.mark.parametrize(("strategy", "error"), [("auto", 0.015), ("classic", 0.04), ("passive", 0.08)])
def test_each_strategy_learns_a_disc_and_writes_no_file(strategy, error, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = verify(disc, BOX, budget=80, strategy=strategy)
    assert np.mean(result.predict(POINTS) != TRUTH) < error
    assert result.summary["queries"] == 80
    assert not list(tmp_path.iterdir())


@pytest.mark.report
def test_the_log_alone_gives_the_same_result(tmp_path):
    result = verify(disc, BOX, budget=50, validation=40, risk=0.1, log=tmp_path / "run.h5")
    loaded = load(tmp_path / "run.h5")
    assert loaded.summary == result.summary == json.loads(json.dumps(result.summary))
    for method in ("predict", "decision_function", "predict_proba", "certified"):
        np.testing.assert_array_equal(getattr(loaded, method)(POINTS), getattr(result, method)(POINTS))
    np.testing.assert_allclose(result.predict_proba(POINTS).sum(axis=1), 1)
    assert (result.predict(POINTS)[result.certified(POINTS)] == 1).all() and result.certified(POINTS).any()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["run.h5", "run.html"]


def test_the_seed_fixes_the_queries_whatever_the_number_of_workers(tmp_path):
    for name, options in {"one": {}, "three": {"workers": 3}, "other": {"seed": 1}}.items():
        verify(lambda theta: theta["a"] < theta["b"] ** 2, BOX, budget=40, log=tmp_path / name, **options)
    np.testing.assert_array_equal(column(tmp_path / "one", "theta"), column(tmp_path / "three", "theta"))
    assert not np.array_equal(column(tmp_path / "one", "theta"), column(tmp_path / "other", "theta"))


@settings(max_examples=15)
@given(
    kinds=st.lists(st.sampled_from(["tiny", "far", "log", "int"]), min_size=1, max_size=3),
    budget=st.integers(1, 40),
    batch=st.integers(3, 50),
    strategy=st.sampled_from(["auto", "classic", "passive"]),
)
def test_queries_stay_in_the_box_within_the_budget_and_never_repeat(kinds, budget, batch, strategy):
    ranges = {
        "tiny": ({"min": 0, "max": 1e-9}, 4e-10),
        "far": ({"min": 1e9, "max": 1e9 + 1}, 1e9 + 0.5),
        "log": ({"min": 1e-6, "max": 1e3, "scale": "log"}, 0.01),
        "int": ({"min": -2, "max": 2, "type": "int"}, 0.5),
    }
    box = {f"{kind}{index}": ranges[kind][0] for index, kind in enumerate(kinds)}
    asked = []

    def oracle(theta):
        asked.append(tuple(theta.values()))
        return asked[-1][0] < ranges[kinds[0]][1]

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Only one class")
        history = verify(oracle, box, budget=budget, batch=batch, strategy=strategy)._found.history
    size = 5 ** len(kinds) if set(kinds) == {"int"} else budget
    assert len(set(asked)) == len(asked) - len(history.rechecks[0].repeated) == min(budget, size)
    for point in asked:
        for value, limits in zip(point, box.values(), strict=True):
            assert limits["min"] <= value <= limits["max"] and isinstance(value, int) == ("type" in limits)


@pytest.mark.parametrize("label", [1, -1])
def test_a_run_that_sees_one_class_says_so(label):
    with pytest.warns(UserWarning, match="Only one class"):
        result = verify(lambda theta: label, BOX, budget=25)
    assert (result.predict(POINTS) == label).all()
    assert "Only one class" in str(result)


def test_a_point_outside_the_box_or_found_unsafe_is_never_called_safe(tmp_path):
    flips = iter(range(1000))
    result = verify(lambda theta: next(flips) % 12 != 5, BOX, budget=60, risk=0.3, log=tmp_path / "run.h5")
    learned = np.isin(column(tmp_path / "run.h5", "phase"), [b"initial", b"active"])
    unsafe = column(tmp_path / "run.h5", "theta")[learned & (column(tmp_path / "run.h5", "label") < 0)]
    points = np.vstack([unsafe, [[2.001, 0], [np.nan, 0], [0, -np.inf]]])
    assert (result.predict(points) == -1).all() and not result.certified(points).any()
    assert not result.predict_proba(points)[:, 1].any()


def crashing(theta):
    if theta["a"] > 1:
        raise RuntimeError("solver gave up")
    return theta["b"] < 0.5


@pytest.mark.parametrize(("on_failure", "label"), [("unsafe", -1), ("skip", 0)])
def test_a_failure_is_logged_counted_and_never_safe(on_failure, label, tmp_path):
    log = tmp_path / "run.h5"
    with pytest.warns(UserWarning, match="failed"):
        result = verify(crashing, BOX, budget=40, on_failure=on_failure, log=log)
    failed = column(log, "status") == b"error"
    assert result.summary["failures"] == failed.sum() > 0
    assert set(column(log, "label")[failed]) == {label}
    assert np.count_nonzero(column(log, "label")) == 40
    assert b"solver gave up" in column(log, "message")[failed][0]
    assert (result.predict(column(log, "theta")[failed]) == -1).all()


def test_a_failure_can_stop_the_run_and_is_asked_again_on_resuming(tmp_path):
    with pytest.raises(OracleError, match="solver gave up"):
        verify(crashing, BOX, budget=20, on_failure="stop", log=tmp_path / "run.h5")
    mended = verify(
        lambda theta: theta["b"] < 0.5, BOX, budget=20, on_failure="stop", log=tmp_path / "run.h5", resume=True
    )
    assert (mended.summary["queries"], mended.summary["failures"]) == (20, 0)


def test_a_model_that_always_fails_stops_the_run_early_with_its_traceback():
    calls = []
    with pytest.raises(OracleError, match=r"(?s)all failed.*KeyError: 'gain'.*test_verify"):
        verify(lambda theta: calls.append(1) or theta["gain"], BOX, budget=200)
    assert len(calls) == 8


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"parameters": {"a": (1, 1)}}, "min must be less than max"),
        ({"parameters": {}}, "from 1 to 100 parameters"),
        ({"parameters": {"a": {"min": 0, "max": 1, "scale": "log"}}}, "log scale"),
        ({"budget": 0}, "budget"),
        ({"budget": "20"}, "must be a number"),
        ({"initial": 21}, "more than the budget"),
        ({"strategy": "best"}, "strategy"),
        ({"risk": 5}, "risk"),
        ({"workers": 0}, "workers"),
        ({"false_safe_cost": 0}, "false_safe_cost"),
        ({"resume": True}, "needs the path"),
        ({"executor": 4}, "Executor"),
    ],
)
def test_wrong_arguments_are_refused_before_any_query(change, message):
    with pytest.raises(InputError, match=message):
        verify(lambda theta: pytest.fail("it was asked"), **{"parameters": BOX, "budget": 20} | change)


def test_points_of_the_wrong_shape_are_refused():
    with pytest.raises(InputError, match=r"\(n, 2\)"):
        verify(disc, BOX, budget=20).predict(np.zeros((2, 3)))


def test_initial_points_come_from_a_csv_and_the_unlabelled_and_a_telling_one_are_asked(tmp_path):
    (tmp_path / "start.csv").write_text("B;a;Label\n0;0;safe\n1,25;1,5;FAIL\n0,5;0,5;\n")
    asked = []
    result = verify(lambda theta: asked.append(theta) or disc(theta), BOX, budget=12, initial=tmp_path / "start.csv")
    assert asked[:2] == [{"a": 1.5, "b": 1.25}, {"a": 0.5, "b": 0.5}] and {"a": 0, "b": 0} not in asked
    assert (result.summary["imported"], result.summary["queries"]) == (1, 12)


def test_a_new_run_starts_from_an_old_logs_labels(tmp_path, safeset):
    verify(lambda theta: Outcome(robustness=theta["a"]), BOX, budget=20, validation=10, log="old.h5")
    asked = []
    new = verify(
        lambda theta: asked.append(1) or theta["a"] >= 0, BOX, budget=25, initial="old.h5", log="new.h5", seed=1
    )
    assert len(asked) == 5 + len(new._found.history.rechecks[0].repeated) <= 10
    np.testing.assert_array_equal(column("new.h5", "robustness")[:20], column("old.h5", "robustness")[:20])
    safeset("replay", "new.h5")


@pytest.mark.parametrize(
    "options",
    [
        {"design": "lhs"},
        {"design": "random", "strategy": "passive", "folds": 3},
        {"strategy": "classic", "classic": {"grid": [21, 21], "diversity_lambda": 0.7}, "batch": 1},
        {"design": "simlfg", "lyapunov": {"function": "a^2 + b^2"}, "folds": "leave-one-out"},
    ],
)
def test_other_designs_and_settings_run_and_replay(options, safeset):
    result = verify(disc, BOX, budget=30, log="run.h5", **options)
    assert np.mean(result.predict(POINTS) != TRUTH) < 0.2
    assert ("simulation-checked" in str(result)) == ("lyapunov" in options)
    assert ("biased" in str(result)) == (options.get("folds") == "leave-one-out")
    safeset("replay", "run.h5")


def test_a_log_is_read_at_another_cost_with_no_new_query(tmp_path):
    plain = verify(disc, BOX, budget=40, validation=50, risk=0.1, log=tmp_path / "run.h5")
    wary = load(tmp_path / "run.h5", false_safe_cost=20)
    direct = verify(disc, BOX, budget=40, false_safe_cost=20)
    np.testing.assert_array_equal(wary.predict(POINTS), direct.predict(POINTS))
    assert (wary.predict(POINTS) <= plain.predict(POINTS)).all()
    assert wary.summary["safe_fraction"] < plain.summary["safe_fraction"]
    np.testing.assert_array_equal(wary.certified(POINTS), plain.certified(POINTS))


def test_named_points_are_matched_by_name_and_not_by_position():
    result = verify(lambda theta: theta["a"] < 0, BOX, budget=30)
    row = namedtuple("Row", "b a")
    frame = pd.DataFrame({"note": ["x", "y"], "b": [-1, 1], "a": [1, -1]})
    for points in (
        frame,
        frame.to_records(),
        frame.to_dict("list"),
        frame.to_dict("records"),
        [row(-1, 1), row(1, -1)],
    ):
        assert result.predict(points).tolist() == [-1, 1]
    for point in (frame.iloc[0], {"b": -1, "a": 1}, row(-1, 1), pd.DataFrame([[1, -1]])):
        assert result.predict(point).tolist() == [-1]
    with pytest.raises(InputError, match='"b" is not among'):
        result.predict(pd.DataFrame({"B": [0], "a": [0]}))


def test_a_safe_label_with_a_negative_robustness_draws_a_warning():
    with pytest.warns(UserWarning, match="negative robustness"):
        verify(lambda theta: Outcome(disc(theta), -1.0), BOX, budget=20)


def test_a_sample_that_finds_a_missed_island_is_told_apart_from_one_at_the_boundary():
    def warnings_of(island):
        asked = []

        def oracle(theta):
            asked.append(theta)
            return theta["a"] < np.sin(3 * theta["b"]) and not (island and len(asked) > 60 and theta["a"] < -1.8)

        return " ".join(verify(oracle, BOX, budget=60, validation=500).summary["warnings"])

    assert "The map was sure of safety" in warnings_of(island=True)
    assert "was sure" not in warnings_of(island=False)
