import re
from pathlib import Path

import numpy as np
import pytest

from oracle_adapters import InputError, Requirement, SimulationError

LINES = (Path(__file__).parents[3] / "data/formulas.txt").read_text(encoding="utf-8").splitlines()
PAIRS = [line.replace("⏎", "\n").split(" ==> ") for line in LINES if " ==> " in line and not line.startswith("#")]


def verdicts(text):
    requirement, found = Requirement(text), []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        trace = {"time": np.arange(25) / 2} | {name: rng.normal(0.5, 1.2, 25) for name in "xyF"}
        trace |= {name: rng.random(25) < (seed + 1) / 8 for name in ("req", "gnt", "brake")}
        try:
            outcome = requirement.evaluate(trace, {"T": 2})
            found.append((outcome.label, outcome.robustness))
        except SimulationError:
            found.append(None)
    return found


@pytest.mark.parametrize(("text", "plain"), [pair for pair in PAIRS if not pair[1].startswith("!")])
def test_a_formula_from_another_tool_means_what_it_does_there(text, plain):
    assert verdicts(text) == verdicts(plain)
    assert any(verdicts(text))


@pytest.mark.parametrize(("text", "cause"), [pair for pair in PAIRS if pair[1].startswith("!")])
def test_what_is_not_taken_is_refused_without_a_false_hint(text, cause):
    with pytest.raises(InputError, match=re.escape(cause[1:])) as refusal:
        Requirement(text)
    assert "Did you mean" not in str(refusal.value)


@pytest.mark.parametrize(
    ("formula", "label"),
    [
        ("always (H ((O[0,5] (! (Y TRUE))) -> (load <= 3)))", -1),
        *((each, -1) for each in ("Y on", "Y(on)", "Y (load > 0)", "Y load > 0")),
        *((each, 1) for each in ("Z FALSE", "Z(not on)", "prev not on", "always[1, 9] Y on")),
    ],
)
def test_yesterday_is_false_at_the_first_sample_and_its_weak_form_true(formula, label):
    assert Requirement(formula).evaluate({"time": range(10), "load": [9] * 10, "on": [1] * 10}).label == label
