"""No algorithm changes without its revision, and old logs outlive such changes."""

import json
import lzma
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import verifier
from verifier import load
from verifier.audit.replay import replay
from verifier.learning.auto import Auto

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

LOGS = Path(__file__).parents[2] / "data" / "logs"


def unpacked(packed, folder):
    (log := folder / packed.stem).write_bytes(lzma.decompress(packed.read_bytes()))
    return log


@pytest.mark.parametrize("packed", sorted(LOGS.glob("[0-9]*/*.xz")), ids=lambda path: f"{path.parent.name} {path.stem}")
def test_an_honest_log_of_a_release_is_not_called_altered(packed, tmp_path):
    found = replay(log := unpacked(packed, tmp_path))
    assert found["ok"] or found["difference"]["kind"] == "environment"
    assert found["finished"] and load(log).summary["queries"] == found["queries"]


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
    old = [f"auto, revision {Auto.revision}"]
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
