"""Faults that only a repeated or a paired simulation can show, and healthy models that look like them."""

from functools import partial

import numpy as np
import pytest

from oracle_adapters import CommandOracle, FunctionOracle, InputError, Outcome
from oracle_adapters.core.diagnostics import KINDS
from verifier import verify
from verifier.findings.doubts import repeated_noise

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

BOX, LINE = {"a": (0, 1), "b": (0, 1)}, {"a": (0, 1)}


def kinds(result):
    return [doubt["kind"] for doubt in result.summary["doubts"]]


def plane(limit):
    return lambda theta: Outcome(robustness=limit - theta["a"] - 0.1 * theta["b"])


def test_a_glitch_in_one_run_of_five_is_found_before_a_design_is_signed():
    rng = np.random.default_rng(1)
    oracle = FunctionOracle(lambda theta: {"y": theta["a"] + 0.3 * (rng.random() < 0.2)}, "y < 0.8")
    runs = [verify(oracle, LINE, budget=30, goal="design", minimize="-a", confidence=0.95, seed=n) for n in range(3)]
    assert sum(kinds(each) == ["not-repeatable"] for each in runs) >= 2


def test_an_imported_row_becomes_the_design_only_once_it_is_simulated(tmp_path):
    (tmp_path / "old.csv").write_text("a,label\n0.99,1\n0.7999999,1\n0.1,1\n")
    oracle = FunctionOracle(lambda theta: {"y": theta["a"]}, "y < 0.8")
    result = verify(oracle, LINE, budget=8, goal="design", minimize="-a", initial=tmp_path / "old.csv")
    design = result.summary["design"]
    assert 0.7999999 <= design["theta"]["a"] <= 0.8 and not result._found.history.queries[design["query"]].given


def test_workers_that_start_with_the_same_generator_sign_nothing():
    rng = np.random.default_rng(0)
    model = FunctionOracle(lambda theta: 1 - theta["a"] + 0.1 * rng.standard_normal(), returns="robustness")
    result = verify(model, LINE, failure_probability=0.2, budget=20, confidence=0.95, workers=2)
    assert kinds(result) == ["dependent-runs"] and result.summary["queries"] == 20


@pytest.mark.parametrize(
    "draw", [lambda rng: rng.poisson(3), lambda rng: rng.random() < 0.01, lambda rng: min(rng.normal(), 0)]
)
def test_results_that_repeat_by_chance_are_not_taken_for_dependent_runs(draw):
    rng = np.random.default_rng(0)
    for size in (4, 8, 30, 300) * 10:
        assert not [*repeated_noise((worker, draw(rng)) for worker in range(4) for _ in range(size))]


def test_a_model_that_is_said_to_be_random_and_is_not_signs_nothing():
    result = verify(plane(0.8), BOX, failure_probability=0.2, budget=12, confidence=0.95)
    assert kinds(result) == ["dependent-runs"] and not result.summary["guarantee"]["holds"]


def test_a_seed_that_acts_in_few_runs_and_a_parameter_that_acts_in_a_corner_draw_no_doubt():
    def model(theta):
        glitch = np.random.default_rng(theta["s"]).random() < 0.1
        return Outcome(robustness=2 - theta["a"] - 0.1 * glitch - theta["b"] * (theta["a"] > 0.85))

    assert not kinds(verify(model, BOX, uncertain={"s": "seed"}, budget=20, max_unsafe=0.05))


def test_a_changed_model_adds_no_label_to_a_map_that_is_still_learned(tmp_path):
    verify(plane(0.8), BOX, budget=10, log=tmp_path / "run.h5")
    before = (tmp_path / "run.h5").read_bytes()
    with pytest.raises(InputError, match="The model has changed"):
        verify(plane(0.79), BOX, budget=20, log=tmp_path / "run.h5", resume=True)
    assert (tmp_path / "run.h5").read_bytes() == before


def test_a_model_that_is_random_by_itself_is_noticed_to_have_changed(tmp_path):
    rng = np.random.default_rng(0)
    run = partial(verify, parameters=LINE, failure_probability=0.1, budget=30, log=tmp_path / "run.h5", resume=True)
    for limit, expected in ((0.8, []), (0.8, []), (-1, ["changed-model"])):
        assert (
            kinds(run(lambda theta, limit=limit: Outcome(robustness=limit - theta["a"] + 0.01 * rng.normal())))
            == expected
        )


def test_a_data_file_that_nothing_names_is_noticed_to_have_changed(write_study, safeset, tmp_path):
    write_study(
        "return {'y': float(open('k.txt').read()) * (a + b)}",
        top='requirement = "y < 9"',
        budget=8,
        tables="[accept]\nmax_unsafe = 0.3",
    )
    for factor, status in (("1", 0), ("5000", 1)):
        (tmp_path / "k.txt").write_text(factor)
        printed = safeset("run", "study.toml", "--resume", status=status).out
    assert "IN DOUBT" in printed


@pytest.mark.posix
def test_no_number_of_allowed_doubts_hides_one_that_is_not(tmp_path):
    script = """awk -v v="$1" 'BEGIN { kind = v < 0.97 ? "chaos" : "ignored-step"
printf "{\\"label\\": 1, \\"doubts\\": [{\\"kind\\": \\"%s\\", \\"text\\": \\"%c\\"}]}\\n", kind, 97 + v * 26 }'"""
    (tmp_path / "odd.sh").write_text(script)
    (tmp_path / "first.csv").write_text("v\n" + "".join(f"{(at + 0.5) / 26}\n" for at in range(24)))
    oracle = CommandOracle(["sh", str(tmp_path / "odd.sh"), "{v}"])
    result = verify(
        oracle, {"v": (0, 1)}, budget=24, initial=tmp_path / "first.csv", safe_points=[[0.99]], allow_doubts=["chaos"]
    )
    assert not result.summary["acceptance"]["passed"] and "ignored-step" in kinds(result)


def test_every_call_of_the_oracle_is_counted(tmp_path):
    calls = []
    run = partial(
        verify, lambda theta: calls.append(1) or plane(0.8)(theta), BOX, risk=0.2, log=tmp_path / "run.h5", resume=True
    )
    for budget in (10, 15):
        summary = run(budget=budget).summary
        assert summary["queries"] < summary["simulations"] == len(calls)


def test_the_manual_lists_every_kind_of_doubt_as_the_table_has_it(data):
    page = (data.parents[1] / "docs" / "numerics.md").read_text(encoding="utf-8")
    assert "\n".join(f"| `{name}` | {kind.meaning} |" for name, kind in KINDS.items() if kind.is_doubt) in page
