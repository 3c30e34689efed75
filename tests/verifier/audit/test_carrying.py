"""What if the requirement were another? The queries of an earlier log are judged again."""

import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from oracle_adapters import FunctionOracle, InputError, OdeOracle
from verifier import load, verify
from verifier.audit.replay import replay
from verifier.log.chain import Entry
from verifier.log.records import Answered
from verifier.log.writer import open_log

BOX = {"a": (0, 1), "b": (0, 1)}


def ramp(requirement, calls=None):
    def simulate(theta):
        calls is None or calls.append(theta)
        time = np.linspace(0, 2 if theta["b"] < 0.5 else 4, 41)
        return {"time": time, "x": theta["a"] * time + theta["b"] / 10, "y": theta["b"] + 0 * time}

    return FunctionOracle(simulate, requirement, duration="any")


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    path = tmp_path_factory.mktemp("carrying") / "old.h5"
    verify(ramp("always[0, 1] x < 0.8"), BOX, budget=30, log=path)
    return path


def origins(result):
    return [query.answer.origin for query in result._found.history.queries]


def test_a_stricter_limit_relabels_every_query_with_no_simulation(old, safeset, tmp_path):
    shutil.copy(old, tmp_path)
    calls = []
    result = verify(ramp("always[0, 1] x < 0.4", calls), BOX, budget=30, initial="old.h5", log="new.h5")
    assert (calls, result.summary["doubts"]) == ([], [])
    assert [query.label > 0 for query in result._found.history.queries] == [
        a + b / 10 < 0.4 for a, b in (query.theta for query in load(old)._found.history.queries)
    ]
    assert result.predict([[0.3, 0.5], [0.5, 0.5]]).tolist() == [1, -1]
    assert result.summary["carried"]["judged"] == 30 and "30 of them were imported" in str(result)
    assert "fill the budget" in result.summary["warnings"][0]
    assert "30 answers taken from old.h5 agree with it" in safeset("replay", "new.h5").out
    (tmp_path / "old.h5").unlink()
    assert "not beside this log" in safeset("replay", "new.h5").out
    looser = verify(ramp("always[0, 1] x < 0.6", calls), BOX, budget=30, initial="new.h5")
    assert not calls and looser.predict([0.5, 0.5]) == 1


def test_only_the_queries_whose_trace_lacks_a_signal_are_simulated_again(old):
    result = verify(ramp("always[0, 1] x + y < 1"), BOX, budget=30, initial=old)
    assert [origin is not None for origin in origins(result)] == [
        each.label < 0 for each in load(old)._found.history.queries
    ]
    assert all(
        (query.label > 0) == (query.theta[0] + 1.1 * query.theta[1] < 1) for query in result._found.history.queries
    )


def ode(requirement, **settings):
    return OdeOracle(lambda t, x, p: [p["a"] + p["b"] / 10], requirement, states={"x": 0}, step=0.1, **settings)


@pytest.mark.parametrize(
    ("requirement", "settings", "limit", "all_carried"),
    [
        ("always[0, 2] x < 0.8", {}, 0.4, False),
        ("always x < limit", {"stop_time": 2}, 0.4, False),
        ("always x < limit", {"stop_time": 0.5, "constants": {"limit": 0.3}}, 0.6, True),
        ("always x < limit", {"stop_time": 1, "constants": {"limit": 0.3}}, 0.3, True),
    ],
)
def test_another_window_stop_time_or_constant_lets_no_label_cross_unjudged(
    requirement, settings, limit, all_carried, tmp_path
):
    constants = {"constants": {"limit": 0.8}}
    verify(ode("always x < limit", stop_time=1, **constants), BOX, budget=12, log=tmp_path / "old.h5")
    result = verify(ode(requirement, **constants | settings), BOX, budget=12, initial=tmp_path / "old.h5")
    assert all(
        (query.label > 0) == (query.theta[0] + query.theta[1] / 10 < limit) for query in result._found.history.queries
    )
    assert any(origins(result)) and all(origins(result)) == all_carried


def test_a_log_without_traces_is_simulated_again_only_if_the_requirement_has_changed(tmp_path):
    verify(ramp("always[0, 1] x < 0.8"), BOX, budget=12, traces="none", log=tmp_path / "old.h5")
    assert all(origins(verify(ramp("always[0, 1] x < 0.8"), BOX, budget=12, initial=tmp_path / "old.h5")))
    assert not any(origins(verify(ramp("always[0, 1] x < 0.4"), BOX, budget=12, initial=tmp_path / "old.h5")))


@pytest.mark.parametrize(("forged", "message"), [("label", "not what the requirement gives"), ("trace", "its origin")])
def test_replay_finds_a_carried_answer_that_was_forged(old, forged, message, safeset, tmp_path):
    shutil.copy(old, tmp_path)
    honest = verify(ramp("always[0, 1] x < 0.4"), BOX, budget=30, initial="old.h5")._found.log
    with open_log(tmp_path / "new.h5", resume=False) as log:
        for record, arrays in zip(honest.records, honest.arrays_of(honest.records), strict=True):
            arrays = dict(zip(record.arrays, arrays.values(), strict=True))
            if isinstance(record, Answered) and record.id == 3 and forged == "label":
                record = record.model_copy(update={"label": -record.label})
            elif isinstance(record, Answered) and record.id == 3:
                arrays["traces/3"][1, -1] += 1
            log.append(Entry(record, arrays))
    assert message in safeset("replay", "new.h5", status=1).out


def pitted(theta):
    """Unsafe on the right and in a small pit, and it crashes in one corner."""
    if theta["a"] < 0.15 and theta["b"] < 0.2:
        raise RuntimeError("diverged")
    return bool(theta["a"] < 0.8 and np.hypot(theta["a"] - 0.3, theta["b"] - 0.55) > 0.08)


def not_safe(result):
    return np.array([query.theta for query in result._found.history.queries if query.label <= 0])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("on_failure", ["unsafe", "skip"])
def test_no_violation_or_failure_is_lost_through_three_logs_and_a_narrower_box(on_failure, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = verify(pitted, BOX, budget=20, validation=300, log="1.h5", on_failure=on_failure)
    assert first.summary["failures"]
    second = verify(pitted, {**BOX, "a": (0.5, 1)}, budget=25, initial="1.h5", log="2.h5", on_failure=on_failure)
    third = verify(pitted, BOX, budget=35, initial="2.h5", log="3.h5", risk=0.2, on_failure=on_failure)
    known = np.vstack([not_safe(first), not_safe(second)])
    assert (third.predict(known) < 0).all() and not third.certified(known).any()
    assert third.summary["failures"] >= first.summary["failures"]
    assert sum(query.label != 0 for query in third._found.history.learning if not query.spare) == 35
    assert replay(Path("2.h5"))["ok"] and replay(Path("3.h5"))["ok"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_doubts_and_their_points_come_over_also_without_traces(tmp_path, monkeypatch):
    def stops_early(theta):
        time = np.linspace(0, 3 if theta["a"] > 0.7 else 10, 11)
        return {"time": time, "y": time * theta["a"] + theta["b"]}

    monkeypatch.chdir(tmp_path)
    run = partial(verify, FunctionOracle(stops_early, "always y <= 7"), BOX, budget=20, traces="none")
    short = [query.theta for query in run(log="1.h5")._found.evidence.cut_short]
    run(initial="1.h5", log="2.h5")
    third = run(initial="2.h5")
    assert "short-trace" in [doubt["kind"] for doubt in third.summary["doubts"]]
    assert (third.predict(short) < 0).all()
    rng = np.random.default_rng(0)
    noisy = FunctionOracle(lambda theta: theta["a"] - 0.5 + 0.05 * rng.normal(), returns="robustness")
    verify(noisy, BOX, budget=12, log="noisy.h5")
    assert "From noisy.h5: The model does not repeat" in str(verify(noisy, BOX, budget=12, initial="noisy.h5"))


def test_each_log_of_a_chain_draws_samples_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    drawn = []
    for log, initial in (("1.h5", None), ("2.h5", "1.h5"), ("3.h5", "2.h5")):
        result = verify(lambda theta: theta["a"] < 0.99, BOX, budget=10, validation=10, log=log, initial=initial)
        drawn += [tuple(query.theta) for query in result._found.history.validation_samples]
    assert len(set(drawn)) == 30


@pytest.mark.parametrize("fate", ["extended", "deleted"])
def test_a_run_resumes_from_its_own_copy_of_the_earlier_log(fate, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = partial(verify, lambda theta: theta["a"] + theta["b"] < 1, BOX)
    run(budget=16, log="old.h5")
    run(budget=20, initial="old.h5", log="new.h5")
    run(budget=20, log="old.h5", resume=True) if fate == "extended" else Path("old.h5").unlink()
    assert run(budget=20, initial="old.h5", log="new.h5", resume=True, validation=5).summary["queries"] == 25
    assert replay(Path("new.h5"))["ok"]
    run(budget=12, log="other.h5")
    with pytest.raises(InputError, match="did not start from"):
        run(budget=30, initial="other.h5", log="new.h5", resume=True)


def test_no_point_between_the_new_steps_is_simulated(old):
    calls = []
    stepped = {**BOX, "a": {"min": 0, "max": 1, "step": 0.1}}
    verify(ramp("always[0, 1] x + y < 1", calls), stepped, budget=30, initial=old)
    assert calls and all(theta["a"] == round(theta["a"], 1) for theta in calls)


def test_a_model_that_has_changed_unseen_is_found_out(tmp_path):
    def model(limit):
        return FunctionOracle(lambda theta: limit - theta["a"], returns="robustness")

    verify(model(0.6), BOX, budget=12, log=tmp_path / "old.h5")
    with pytest.warns(UserWarning, match="no longer gives the earlier log's results"):
        verify(model(0.4), BOX, budget=16, initial=tmp_path / "old.h5")
