"""`max_lost` is decided on pairs: both versions at the same random point."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest

from oracle_adapters import InputError, Outcome
from verifier import verify
from verifier.audit.replay import replay

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

BOX = {"a": (0, 1), "b": (0, 1)}


def plane(limit, calls=None):
    def model(theta):
        if calls is not None:
            calls.append(theta)
        noise = 0.2 * np.random.default_rng(theta["s"]).normal() if "s" in theta else 0
        return Outcome(robustness=limit - theta["a"] - 0.1 * theta["b"] + noise + theta.get("u", 0))

    return model


def sheet(theta):
    """A thin part of the safe set, which maps miss."""
    return Outcome(robustness=-1) if abs(theta["a"] - 0.4) < 0.04 else plane(0.85)(theta)


@pytest.fixture
def compare(tmp_path, monkeypatch):
    """compare(new, ...) runs version 1 with so many random `samples`, and gives the claim of version 2."""
    monkeypatch.chdir(tmp_path)

    def run(new, samples=0, old_box=BOX, box=BOX, chance=None, limit=0.05, **keywords):
        if not Path("v1.h5").exists():
            verify(plane(0.85), old_box, budget=10, validation=samples, log="v1.h5", **chance or {})
        terms = {"previous": "v1.h5", "max_lost": limit, "log": "v2.h5", "resume": True}
        (claim,) = verify(new, box, budget=8, **terms, **chance or {}, **keywords).summary["claims"]
        assert replay(Path("v2.h5"))["ok"]
        return claim

    return run


@pytest.mark.parametrize("chance", [None, {"uncertain": {"u": (0, 0.1), "s": "seed"}, "failure_probability": 0.2}])
def test_an_unchanged_model_passes_on_the_old_logs_samples_and_needs_no_baseline(chance, compare):
    claim = compare(plane(0.85), 100, chance=chance, baseline=pytest.fail)
    assert (claim["outcome"], claim["violations"]) == ("shown", 0)


def test_without_enough_samples_it_is_undecided_until_a_baseline_is_named(compare):
    assert "sampling.baseline" in compare(plane(0.85), 20)["text"]
    calls = []
    assert compare(plane(0.85), baseline=plane(0.85, calls))["outcome"] == "shown"
    assert calls and all(plane(0.85)(theta).label < 0 for theta in calls)


@pytest.mark.parametrize(
    ("new", "keywords"),
    [
        (sheet, {"limit": 0.02}),
        (plane(0.5), {"old_box": BOX | {"b": {"min": 0, "max": 3, "type": "int"}}, "box": BOX | {"b": (0, 3)}}),
        (plane(0.65), {"box": {"a": (0, 8), "b": (0, 5)}}),
        (plane(0.85), {"box": BOX | {"a": (0.3, 1)}}),
    ],
    ids=["thin sheet", "integers become reals", "wider box", "narrower box"],
)
def test_a_loss_is_measured_on_the_last_versions_box(new, keywords, compare):
    assert compare(new, baseline=plane(0.85), **keywords)["outcome"] == "refuted"


@pytest.mark.parametrize("baseline", [plane(0.5), lambda theta: 1 / 0], ids=["the new version", "broken"])
def test_a_baseline_that_is_not_the_last_version_is_refused(baseline, compare):
    with pytest.raises(InputError, match="is not the model of the last version"):
        compare(plane(0.5), baseline=baseline)


def test_a_doubt_about_the_last_version_blocks_the_claim(tmp_path):
    verify(lambda theta: Outcome(True, -1 - theta["a"]), BOX, budget=8, validation=60, log=tmp_path / "v1.h5")
    assert "IN DOUBT" in str(verify(plane(2), BOX, budget=8, previous=tmp_path / "v1.h5", max_lost=0.2))


def test_a_study_names_the_last_versions_study_and_says_that_its_requirement_differs(write_study, safeset):
    write = partial(write_study, "return {'y': a + b}", budget=8)
    write(top='requirement = "y < 1"', name="v1.toml")
    safeset("run", "v1.toml")
    write(top='requirement = "y < 1.5"', tables='previous = "v1.h5"\nbaseline = "v1.toml"\n[accept]\nmax_lost = 0.1')
    assert "The requirement differs from the last version's." in safeset("run", "study.toml").out
