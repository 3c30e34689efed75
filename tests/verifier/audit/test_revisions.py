"""Old logs outlive changes to the code. Each test makes one such change in a copy of the source."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import verifier
from oracle_adapters import FunctionOracle, Outcome
from verifier import verify
from verifier.log.records import Asked
from verifier.run.algorithms import revisions
from verifier.settings.box import parse_box

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

BOX = {"a": (-2, 2), "b": (-1.5, 1.5)}

# If one of these fails, you have changed what an algorithm computes. Raise its revision, and then put the new revision
# and figure here. Never change a figure alone: honest logs would then be called altered.
FINGERPRINTS = {
    "design": (1, 0.5879),
    "lyapunov": (1, 0.9432),
    "auto": (3, 15.1381),
    "classic": (1, -0.1119),
    "passive": (1, -0.8045),
    "calibration": (1, 0.8398),
    "validation": (1, 0.9376),
    "reliability": (2, 1.5934),
    "importance": (2, -2.0189),
    "guarantee": (3, 6.3792),
    "estimate": (1, 11.0000),
    "ranges": (1, 3.3859),
}


def disc(theta):
    return Outcome(robustness=1 - theta["a"] ** 2 - theta["b"] ** 2)


def pit(theta):
    return Outcome(robustness=(theta["a"] - 1) ** 2 + theta["b"] ** 2 - 0.01)


def corner(theta):
    return {"time": [0], "x": [theta["a"] + theta["b"] ** 2], "y": [theta["b"]]}


def fingerprint(name):
    """One number that moves with the algorithm. The later ones follow "passive", whose points hang on no rounding."""
    settings = {
        "auto": {},
        "estimate": {},
        "classic": {"strategy": "classic"},
        "lyapunov": {"design": "simlfg", "lyapunov": {"function": "a * a + 2 * b * b"}, "strategy": "passive"},
        "validation": {"strategy": "passive", "validation": 10},
        "reliability": {"goal": "probability"},
        "importance": {"goal": "probability", "validation": 3},
        "guarantee": {"strategy": "passive", "risk": 0.2},
        "ranges": {"strategy": "passive", "risk": 0.2, "around": {"a": 0.1, "b": 0}},
    }
    result = verify(disc, BOX, budget=22, initial=20, **settings.get(name, {"strategy": "passive"}))
    if name == "estimate":
        return 100 * result.summary["expected_error"]
    if name == "calibration":
        return float(result.predict_proba([[0.6, 0.6], [1, 1]])[:, 1].sum())
    asked = [record for record in result.log.records if isinstance(record, Asked) and name in record.made_by]
    points = float(np.concatenate([record.theta for record in asked]).sum())
    if name == "auto":
        points += sum(sum(query.theta) for query in verify(pit, BOX, budget=40, initial=20).history.queries)
        traced = verify(FunctionOracle(corner, "x < 1 and y > -1"), BOX, budget=22, initial=20)
        points += sum(sum(query.theta) for query in traced.history.queries)
    return points + (result.summary["safe_fraction"] if name in ("auto", "classic", "passive") else 0)


@pytest.mark.parametrize("name", FINGERPRINTS)
def test_no_algorithm_changes_without_its_revision(name):
    space = parse_box(BOX)
    today = revisions(space, "classic") | revisions(space, "passive") | revisions(space, "reliability")
    assert today.keys() == FINGERPRINTS.keys()
    assert (today[name], fingerprint(name)) == pytest.approx(FINGERPRINTS[name], abs=2e-3)


@pytest.fixture
def changed(write_study, safeset, tmp_path_factory):
    """changed((file, pattern, replacement), ...) gives the command of a later release. study.h5 is today's log."""
    write_study(budget=30, tables="initial = 10\n[validation]\nsamples = 10\n[guarantee]\nrisk = 0.3")
    safeset("run", "study.toml")

    def release(*edits):
        source = shutil.copytree(Path(verifier.__file__).parent, tmp_path_factory.mktemp("later") / "verifier")
        for file, pattern, replacement in edits:
            text, count = re.subn(pattern, replacement, (source / file).read_text(encoding="utf-8"), count=1)
            assert count
            (source / file).write_text(text, encoding="utf-8")
        path = os.pathsep.join([str(source.parent), str(Path(verifier.__file__).parents[1])])

        def call(*arguments):
            command = [sys.executable, "-m", "verifier.cli", *arguments, "--json"]
            done = subprocess.run(command, env=os.environ | {"PYTHONPATH": path}, capture_output=True, text=True)
            assert done.returncode == 0, done.stdout + done.stderr
            return json.loads(done.stdout)

        return call

    return release


def test_a_new_revision_of_the_learner_replays_and_resumes_an_old_log(changed):
    later = changed(
        ("learning/auto/strategy.py", r"(revision: .* = )\d+", r"\g<1>99"),
        ("learning/auto/tuning.py", r"pool = .*", "pool = 512"),
        # It keeps another state, as with one more hyperparameter, and would trip over the old one.
        ("learning/state.py", r"    factor: float\n", "    factor: float\n    extra: float\n"),
        ("learning/auto/blend.py", r"float\(factors\[0\]\)", r"\g<0>, 0.0"),
    )
    old = [f"auto, revision {FINGERPRINTS['auto'][0]}"]
    assert later("replay", "study.h5")["not_rederived"] == old
    warnings = later("run", "study.toml", "--resume", "--budget", "40")["warnings"]
    assert any("resumed with other revisions" in text and "is now 99" in text for text in warnings)
    assert later("replay", "study.h5")["not_rederived"] == old


def test_new_fields_and_a_new_format_version_leave_an_old_log_whole(changed):
    later = changed(
        ("log/records.py", r"(FORMAT_VERSION = \d+)", r"\1 + 1"),
        ("assurance/validation.py", r"    samples: int\n", "    samples: int\n    method: str = 'old'\n"),
        ("assurance/validation.py", r"samples=samples,", "samples=samples, method='new',"),
        (
            "log/records.py",
            r"\nFORMAT_V",
            "\n@dataclass(frozen=True)\nclass Parameter(Parameter):\n    note: str = ''\n\\g<0>",
        ),
        ("log/records.py", r"import math", "import math\nfrom dataclasses import dataclass"),
        ("settings/box.py", r"from oracle_adapters.core.parameter import", "from verifier.log.records import"),
    )
    assert later("replay", "study.h5")["not_rederived"] == []
    assert later("run", "study.toml", "--resume", "--budget", "40")["validation"]["method"] == "new"
    assert later("replay", "study.h5")["ok"]


def retire(record):
    if "made_by" in record:
        record["made_by"] = dict.fromkeys(record["made_by"], 0)


def test_steps_of_retired_algorithms_are_said_not_to_be_derived_again(forge, safeset):
    assert "not re-derived: auto, revision 0" in safeset("replay", forge(lambda record, arrays: retire(record))).out


@pytest.mark.parametrize(
    ("part", "key", "value"),
    [("validation", "error", 0.4), ("guarantee", "risk_bound", 0.01), ("guarantee", "tested", 900)],
)
def test_the_figures_of_a_retired_algorithm_are_still_recounted(forge, safeset, part, key, value):
    def flatter(record, arrays):
        retire(record)
        if record["type"] == "result":
            record[part][key] = value

    assert f"the result ({part}) does not follow" in safeset("replay", forge(flatter), status=1).out
