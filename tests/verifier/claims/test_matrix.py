"""Every kind of claim against every kind of broken model. A new kind of claim joins by its name in `PURPOSES`."""

from itertools import count

import numpy as np
import pandas as pd
import pytest

from oracle_adapters import FunctionOracle, Outcome
from oracle_adapters.core.diagnostics import Diagnostic
from verifier import verify
from verifier.settings.plan import PURPOSES

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

BOX, TIME = {"a": (0, 1), "b": (0, 1)}, np.linspace(0, 10, 11)
CHANCE = {"uncertain": {"u": (0, 0.1), "s": "seed"}, "failure_probability": 0.3}
RECOVERY = "always (fault > 0 implies y < 5)"


def asking(claim, previous):
    """The keywords that ask for a claim. One that is not listed is taken for a key of [accept] with a limit."""
    return {
        "guarantee": {"risk": 0.3},
        "ranges": {"risk": 0.3, "around": {"a": 0.1, "b": 0.1}},
        "design": {"risk": 0.3, "goal": "design", "minimize": "a + b"},
        "safe_points": {"safe_points": [[0.1, 0.1]]},
        "max_lost": {"max_lost": 0.3, "previous": previous},
    }.get(claim, {"accept": {claim: 0.3}})


def height(theta, leave_out=""):
    theta = theta | ({leave_out: 0} if leave_out else {})
    noise = 0.01 * np.random.default_rng(theta["s"]).random() if "s" in theta else 0
    return theta["a"] + 0.1 * theta["b"] + theta.get("u", 0) + noise


def tracing(peak, end=lambda theta: 11, requirement="always y < 1.2"):
    def model(theta):
        return {"time": (time := TIME[: end(theta)]), "y": peak(theta) * time / 10, "fault": 0 * time}

    return FunctionOracle(model, requirement)


def broken(fault):
    """Each model is all but safe everywhere, so that only its fault keeps a claim from being shown."""
    rng, calls = np.random.default_rng(0), count()
    return {
        "healthy": tracing(height),
        "noise": tracing(lambda theta: height(theta) + 0.01 * rng.random()),
        "state": tracing(lambda theta: height(theta) + 1e-3 * next(calls)),
        "idle parameter": tracing(lambda theta: height(theta, "b")),
        "idle uncertain": tracing(lambda theta: height(theta, "u")),
        "idle seed": tracing(lambda theta: height(theta, "s")),
        "short trace": tracing(height, lambda theta: 4 if theta["b"] > 0.5 else 11),
        "untriggered": tracing(height, requirement={"peak": "always y < 1.2", "recovery": RECOVERY}),
        "first sample": tracing(height, requirement="y < 1.2"),
        "sign": lambda theta: Outcome(True, height(theta) - 2),
        "warning": lambda theta: Outcome(robustness=2 - height(theta), warnings=["singular matrix"]),
        "own doubt": lambda theta: Outcome(robustness=2 - height(theta), diagnostics=[Diagnostic("mesh", "coarse")]),
    }[fault]


KINDS = {
    "noise": "not-repeatable",
    "state": "not-repeatable",
    "idle parameter": "no-effect",
    "short trace": "short-trace",
    "untriggered": "untriggered",
    "first sample": "first-sample",
    "sign": "sign",
    "warning": "model-warnings",
    "own doubt": "mesh",
}
KINDS_UNDER_CHANCE = {"noise": "not-repeatable", "idle uncertain": "no-effect", "idle seed": "no-effect"}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("matrix")
    for chance in (False, True):
        verify(broken("healthy"), BOX, budget=8, validation=40, log=folder / f"{chance}.h5", **CHANCE if chance else {})

    def carry_out(claim, oracle, chance=False, **keywords):
        terms = asking(claim, folder / f"{chance}.h5") | (CHANCE if chance else {})
        return verify(oracle, BOX, budget=8, **terms | keywords)

    return carry_out


def assert_nothing_is_signed(result, kind):
    summary = result.summary
    assert kind in [doubt["kind"] for doubt in summary["doubts"]] and "Verdict:    IN DOUBT" in str(result)
    assert all(claim["outcome"] != "shown" for claim in summary["claims"])
    assert not (summary["acceptance"] or {}).get("passed") and not (summary["guarantee"] or {}).get("holds")
    assert not result.certified([[0.1, 0.1], [0, 0]]).any()


@pytest.mark.parametrize("chance", [False, True])
@pytest.mark.parametrize("claim", PURPOSES)
def test_a_healthy_model_is_signed_without_a_doubt(claim, chance, run):
    summary = run(claim, broken("healthy"), chance).summary
    (shown,) = summary["claims"]
    assert (shown["name"], shown["outcome"], summary["doubts"]) == (claim, "shown", [])
    assert "judged from time 0 to 10" in shown["text"]


@pytest.mark.parametrize(
    ("fault", "chance"), [*((each, False) for each in KINDS), *((each, True) for each in KINDS_UNDER_CHANCE)]
)
@pytest.mark.parametrize("claim", PURPOSES)
def test_a_broken_model_is_in_doubt_and_costs_no_sample(claim, fault, chance, run):
    result = run(claim, broken(fault), chance)
    assert_nothing_is_signed(result, (KINDS | KINDS_UNDER_CHANCE)[fault])
    assert result.summary["queries"] == 8


@pytest.mark.parametrize("claim", PURPOSES)
def test_a_model_that_has_changed_is_in_doubt_until_it_is_put_back(claim, run, tmp_path):
    terms = {"log": tmp_path / "run.h5", "resume": True}
    signed = run(claim, broken("healthy"), **terms).summary
    assert_nothing_is_signed(run(claim, tracing(lambda theta: height(theta) + 0.01), **terms), "changed-model")
    again = run(claim, broken("healthy"), **terms).summary
    assert (again["claims"], again["queries"]) == (signed["claims"], signed["queries"])


@pytest.mark.parametrize("claim", PURPOSES)
def test_a_doubt_that_is_allowed_lets_the_run_go_on_and_is_named_in_the_signed_sentence(claim, run, tmp_path):
    terms = {"log": tmp_path / "run.h5", "resume": True}
    run(claim, broken("idle parameter"), **terms)
    summary = run(claim, broken("idle parameter"), allow_doubts=["no-effect"], **terms).summary
    assert summary["acceptance"]["passed"] and "allows: no-effect" in summary["claims"][0]["text"]


@pytest.mark.parametrize("claim", [claim for claim in PURPOSES if claim != "max_lost"])
def test_an_imported_table_that_calls_everything_safe_signs_nothing(claim, tmp_path):
    box = {name: {"min": 0, "max": 0.2, "step": 0.1} for name in BOX}
    rows = "".join(f"{a / 10},{b / 10},1\n" for a in range(3) for b in range(3))
    (tmp_path / "stale.csv").write_text(f"a,b,label\n{rows}")
    oracle = tracing(lambda theta: 5 + height(theta))
    result = verify(oracle, box, budget=9, initial=tmp_path / "stale.csv", **asking(claim, None))
    assert result.summary["claims"][0]["outcome"] != "shown" and not result.certified([[0.1, 0.1]]).any()


@pytest.mark.parametrize("source", ["stale table", "cheap model"])
@pytest.mark.parametrize("claim", PURPOSES)
def test_a_table_or_a_cheap_model_that_hides_a_fault_signs_nothing(claim, source):
    """The table's rows avoid the fault, so simulating them again shows nothing. It lies everywhere else."""
    rows = pd.DataFrame(np.random.default_rng(0).random((40, 2)).round(1) + 0.001, columns=list(BOX)).clip(0, 0.901)
    table = rows.assign(robustness=2 - rows.a - 0.1 * rows.b).drop_duplicates()

    def model(theta):
        return Outcome(robustness=2 - height(theta) - 5 * (abs(theta["a"] * 10 % 1 - 0.01) > 1e-9))

    terms = asking(claim, table) | ({"baseline": lambda theta: True} if claim == "max_lost" else {})
    if claim != "max_lost":
        terms["initial" if source == "stale table" else "previous"] = table
    result = verify(model, BOX, budget=len(table) if "initial" in terms else 8, **terms)
    shown = result.summary["claims"][0]["outcome"] == "shown"
    assert not shown or (claim == "design" and model(result.summary["design"]["theta"]).label > 0)
