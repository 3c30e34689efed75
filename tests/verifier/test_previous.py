"""A run on the model's last version guides the next one, and is never evidence."""

import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from oracle_adapters import FunctionOracle, InputError, OdeOracle
from verifier import load, verify
from verifier.audit.replay import replay

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

BOX = {"a": (-1, 1), "b": (-1, 1)}
POINTS = np.random.default_rng(0).uniform(-1, 1, (20_000, 2))


def margin(a, b, radius=0.8, pit=0.0):
    return radius + 0.08 * np.cos(5 * np.arctan2(b, a)) - np.hypot(a, b) - pit * np.exp(-((a - 0.2) ** 2 + b**2) / 0.06)


def model(**version):
    return FunctionOracle(lambda t: {"time": [0, 1], "y": [2, margin(t["a"], t["b"], **version)]}, "always y >= 0")


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    path = tmp_path_factory.mktemp("versions") / "v1.h5"
    verify(model(), BOX, budget=100, risk=0.03, log=path)
    return path


@pytest.fixture
def v1(first, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Path(shutil.copy(first, "v1.h5"))


@pytest.mark.parametrize(
    ("version", "seeds"), [({}, 1), ({"radius": 0.72}, 3), ({"radius": 0.86}, 1), ({"pit": 1.2}, 1)]
)
def test_what_was_lost_and_gained_is_near_the_truth(version, seeds, v1):
    """Where much is lost, about one run in ten is off by more, so the median run counts."""
    runs = [verify(model(**version), BOX, budget=60, previous=v1, seed=seed) for seed in range(seeds)]
    result = sorted(runs, key=lambda each: each.summary["change"]["lost"])[seeds // 2]
    before, now = margin(*POINTS.T) >= 0, margin(*POINTS.T, **version) >= 0
    change = result.summary["change"]
    assert [change["lost"], change["gained"]] == pytest.approx(
        [np.mean(before > now), np.mean(before < now)], abs=0.02 if "pit" in version else 0.01
    )
    assert result.summary["queries"] == 60
    assert all(
        margin(**each["theta"], **version) < 0 < load(v1).predict(each["theta"]) for each in change["regressions"]
    )
    assert change["regressions"] or np.mean(before > now) < 0.01


def test_old_violations_leave_no_hole_and_old_samples_count_for_no_bound(v1):
    result = verify(model(radius=0.95), BOX, budget=40, previous=v1, risk=0.1)
    mended = [query.theta for query in load(v1)._found.history.queries if -0.05 < query.robustness < 0]
    assert mended and (result.predict(mended) > 0).all()
    assert (
        result.summary["guarantee"]["holds"]
        and result.summary["phases"]["guarantee"] >= result.summary["guarantee"]["tested"] >= 29
    )


@pytest.mark.parametrize(
    ("version", "samples", "status"),
    [({"pit": 1.6}, 400, "refuted"), ({"radius": 0.82}, 400, "confirmed"), ({}, 0, "untested")],
)
def test_the_old_guarantee_is_refuted_confirmed_or_untested(version, samples, status, v1):
    result = verify(model(**version), BOX, budget=30, previous=v1, validation=samples)
    assert result.summary["change"]["old_guarantee"]["status"] == status
    assert {"refuted": "risk no longer", "confirmed": "risk still holds", "untested": "risk may or"}[status] in str(
        result
    )


def test_it_resumes_and_replays_without_the_old_log_and_guides_a_third_version(v1):
    run = partial(verify, model(radius=0.72), BOX, previous="v1.h5", log="v2.h5", resume=True)
    assert run(budget=30)._found.history.previous_traces
    v1.unlink()
    assert run(budget=40).summary["queries"] == 40 and replay(Path("v2.h5"))["ok"]
    third = verify(model(radius=0.72), BOX, budget=20, previous="v2.h5")
    assert np.mean((third.predict(POINTS) > 0) != (margin(*POINTS.T, radius=0.72) >= 0)) < 0.02


def test_initial_with_a_changed_model_is_taken_as_previous_and_says_so(tmp_path):
    def ode(gain):
        return OdeOracle(
            lambda t, x, p: [p["gain"] * p["a"]],
            "always[0, 1] x < 0.5",
            states={"x": 0},
            constants={"gain": gain},
            step=0.1,
        )

    verify(ode(1), BOX, budget=40, log=tmp_path / "v1.h5")
    result = verify(ode(2), BOX, budget=20, initial=tmp_path / "v1.h5", log=tmp_path / "v2.h5")
    assert "taken as `previous`" in result.summary["warnings"][0] and not result.summary["carried"]
    assert result.summary["change"]["lost"] == pytest.approx(0.125, abs=0.01)
    assert verify(ode(2), BOX, budget=25, initial=tmp_path / "v1.h5", log=tmp_path / "v2.h5", resume=True).summary[
        "change"
    ]


@pytest.mark.parametrize("keywords", [{"goal": "counterexample"}, {"goal": "probability"}, {"strategy": "classic"}, {}])
def test_it_serves_every_goal_and_strategy_in_another_box_and_order(keywords, v1):
    box = {"b": {"min": -0.5, "max": 1.5, "step": 0.01}, "a": (-1, 1)}
    result = verify(model(radius=0.6), box, budget=24, previous=v1, log="v2.h5", **keywords)
    assert all(query.theta[0] == round(query.theta[0], 2) for query in result._found.history.queries)
    assert "The boxes differ" in str(result) and replay(Path("v2.h5"))["ok"]


@pytest.mark.parametrize(
    ("box", "message"),
    [
        (BOX | {"c": (0, 1)}, 'only one of the two has the parameter "c"'),
        ({"a": (2, 3), "b": (2, 3)}, "no labelled point of this box"),
    ],
)
def test_a_last_version_that_cannot_be_compared_is_refused(box, message, v1):
    with pytest.raises(InputError, match=message):
        verify(pytest.fail, box, budget=20, previous=v1)


def test_where_the_last_version_crashed_is_not_forgotten(tmp_path):
    def crashing(limit):
        return FunctionOracle(lambda t: limit - t["a"] if t["b"] < 0.8 else 1 / 0, returns="robustness")

    verify(crashing(0.5), BOX, budget=80, log=tmp_path / "v1.h5")
    runs = (verify(crashing(0.45), BOX, budget=24, previous=tmp_path / "v1.h5", seed=seed) for seed in range(3))
    assert np.median([np.mean(each.predict(POINTS[POINTS[:, 1] > 0.85]) > 0) for each in runs]) < 0.1


def test_a_constrained_box_can_confirm_its_old_guarantee(tmp_path):
    run = partial(verify, model(), BOX, constraints=["a < b + 1"])
    run(budget=40, risk=0.2, log=tmp_path / "v1.h5")
    measured = run(budget=20, previous=tmp_path / "v1.h5", validation=100)
    assert "risk still holds" in str(measured)


def test_a_new_fault_is_not_hidden_behind_a_requirement_in_smaller_units(tmp_path):
    def errors(unit):
        def version(pit):
            limits = {"y": "y >= 0", "z": "z >= 0"}
            return FunctionOracle(lambda t: {"y": margin(**t, pit=pit), "z": unit * (t["a"] + 0.7)}, limits)

        verify(version(0), BOX, budget=50, log=(log := tmp_path / f"{unit}.h5"))
        safe = verify(version(1.2), BOX, budget=50, previous=log).predict(POINTS) > 0
        return np.mean(safe != ((margin(*POINTS.T, pit=1.2) >= 0) & (POINTS[:, 0] >= -0.7)))

    assert errors(2**-20) == pytest.approx(errors(1), abs=0.002)


@pytest.mark.parametrize(
    ("tables", "message"),
    [('previous = "gone.h5"', "gone.h5"), ('goal = "design"\nminimize = "efort"', 'Did you mean "effort"')],
)
def test_check_finds_what_would_stop_the_run(tables, message, write_study, safeset):
    write_study("return {'effort': a}", top='requirement = "effort >= 0"', tables=tables)
    assert message in safeset("check", "study.toml", status=2).err
