"""What if the requirement were another? The queries of an earlier log are judged again."""

import shutil

import numpy as np
import pytest

from oracle_adapters import FunctionOracle, OdeOracle
from verifier import load, verify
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
    return [query.answer.origin for query in result.history.queries]


def test_a_stricter_limit_relabels_every_query_with_no_simulation(old, safeset, tmp_path):
    shutil.copy(old, tmp_path)
    calls = []
    result = verify(ramp("always[0, 1] x < 0.4", calls), BOX, budget=30, initial="old.h5", log="new.h5")
    assert (calls, result.summary["doubts"]) == ([], [])
    assert [query.label > 0 for query in result.history.queries] == [
        a + b / 10 < 0.4 for a, b in (query.theta for query in load(old).history.queries)
    ]
    assert result.predict([[0.3, 0.5], [0.5, 0.5]]).tolist() == [1, -1]
    assert "30 queries of old.h5 were judged again" in str(result)
    assert "fill the budget" in result.summary["warnings"][0]
    assert "30 answers taken from old.h5 agree with it" in safeset("replay", "new.h5").out
    (tmp_path / "old.h5").unlink()
    assert "not beside this log" in safeset("replay", "new.h5").out
    looser = verify(ramp("always[0, 1] x < 0.6", calls), BOX, budget=30, initial="new.h5")
    assert not calls and looser.predict([0.5, 0.5]) == 1


def test_only_the_queries_whose_trace_lacks_a_signal_are_simulated_again(old):
    result = verify(ramp("always[0, 1] x + y < 1"), BOX, budget=30, initial=old)
    assert [origin is not None for origin in origins(result)] == [each.label < 0 for each in load(old).history.queries]
    assert all((query.label > 0) == (query.theta[0] + 1.1 * query.theta[1] < 1) for query in result.history.queries)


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
    assert all((query.label > 0) == (query.theta[0] + query.theta[1] / 10 < limit) for query in result.history.queries)
    assert any(origins(result)) and all(origins(result)) == all_carried


def test_a_log_without_traces_is_simulated_again_only_if_the_requirement_has_changed(tmp_path):
    verify(ramp("always[0, 1] x < 0.8"), BOX, budget=12, traces="none", log=tmp_path / "old.h5")
    assert all(origins(verify(ramp("always[0, 1] x < 0.8"), BOX, budget=12, initial=tmp_path / "old.h5")))
    assert not any(origins(verify(ramp("always[0, 1] x < 0.4"), BOX, budget=12, initial=tmp_path / "old.h5")))


@pytest.mark.parametrize(("forged", "message"), [("label", "not what the requirement gives"), ("trace", "its origin")])
def test_replay_finds_a_carried_answer_that_was_forged(old, forged, message, safeset, tmp_path):
    shutil.copy(old, tmp_path)
    honest = verify(ramp("always[0, 1] x < 0.4"), BOX, budget=30, initial="old.h5").log
    with open_log(tmp_path / "new.h5", resume=False) as log:
        for record, arrays in zip(honest.records, honest.arrays_of(honest.records), strict=True):
            arrays = dict(zip(record.arrays, arrays.values(), strict=True))
            if isinstance(record, Answered) and record.id == 3 and forged == "label":
                record = record.model_copy(update={"label": -record.label})
            elif isinstance(record, Answered) and record.id == 3:
                arrays["traces/3"][1, -1] += 1
            log.append(Entry(record, arrays))
    assert message in safeset("replay", "new.h5", status=1).out
