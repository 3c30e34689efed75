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
from verifier.assurance import guarantee
from verifier.audit import replay as replaying
from verifier.audit.replay import replay
from verifier.goals import GOALS, goal_named
from verifier.learning import Model, is_update
from verifier.learning.auto import Auto
from verifier.log.provenance import NUMERICAL, environment
from verifier.log.reader import Log
from verifier.log.records import Derived
from verifier.run.algorithms import revisions
from verifier.settings.box import parse_box

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

LOGS = Path(__file__).parents[2] / "data" / "logs"
ADVICE = (
    "If the algorithm computes something else now, raise its revision, and that of each algorithm that builds on it."
    " Otherwise honest logs would be called altered. Then run record_logs.py."
)


def unpacked(packed, folder):
    (log := folder / packed.stem).write_bytes(lzma.decompress(packed.read_bytes()))
    return log


@pytest.mark.parametrize("packed", sorted(LOGS.glob("[0-9]*/*.xz")), ids=lambda path: f"{path.parent.name} {path.stem}")
def test_an_honest_log_of_a_release_is_not_called_altered(packed, tmp_path):
    found = replay(log := unpacked(packed, tmp_path))
    assert found["ok"] or found["difference"]["kind"] == "environment"
    assert found["finished"] and load(log).summary["queries"] == found["queries"]


@pytest.mark.parametrize("packed", sorted(LOGS.glob("today/*.xz")), ids=lambda path: path.stem)
def test_no_step_changes_without_its_revision(packed, tmp_path, monkeypatch):
    """Where the log was recorded, every step comes out the same. Elsewhere rounding may tip a few choices."""
    log, retired = Log.read(unpacked(packed, tmp_path)), set()
    there = log.history.session.environment
    is_there = all(there.get(key) == environment().get(key) for key in set(NUMERICAL) - {"safeset"})
    if not is_there:
        monkeypatch.setattr(replaying, "_TOLERANCE", 1e-3)
    differences = list(replaying._derive_again(log, retired, lambda *_: None))
    assert not retired, "A revision was raised: run record_logs.py."
    assert all(each.kind == "environment" for each in differences), ADVICE
    assert len(differences) <= (0 if is_there else 1 + sum(isinstance(each, Derived) for each in log.records) // 5), (
        ADVICE
    )


def test_the_logs_reach_every_algorithm_and_every_kind_of_fit(tmp_path):
    logs = {packed.name.partition(".")[0]: Log.read(unpacked(packed, tmp_path)) for packed in LOGS.glob("today/*.xz")}
    made_by = {
        name for log in logs.values() for each in log.records if isinstance(each, Derived) for name in each.made_by
    }
    space = parse_box({"a": (0, 1)})
    today = [
        *(revisions(space, name) for name in ("classic", "passive", "reliability")),
        *(goal_named(name).revisions for name in GOALS),
    ]
    assert made_by >= {name for each in today for name in each}
    assert logs["flips"].model().state.warm.flip_rate > 0
    assert logs["parts"].model().parts and logs["probability"].model().parts and logs["two-regions"].model().parts
    assert len(logs["crashes"].model().parts) == 1
    assert logs["signals"].model().state.signals is not None
    assert logs["guarantee"].history.result.arrays
    for name, share in {"many-labels": 0, "many-values": 1}.items():
        _, update, sparse = map(Model.from_arrays, logs[name].arrays_of(logs[name].history.models))
        assert is_update(update) == (name == "many-labels")
        assert (is_update(sparse), sparse.state.warm.loo_scores, sparse.state.warm.share) == (False, None, share)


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
        ("assurance/guarantee.py", r"REVISION = \d+", "REVISION = 99"),  # it relearns, and so builds on the learner
        ("learning/auto/tuning.py", r"pool = .*", "pool = 512"),
        # It keeps another state, as with one more hyperparameter, and would trip over the old one.
        ("learning/state.py", r"    factor: float\n", "    factor: float\n    extra: float\n"),
        ("learning/auto/blend.py", r"float\(factors\[0\]\)", r"\g<0>, 0.0"),
    )
    old = [f"auto, revision {Auto.revision}", f"guarantee, revision {guarantee.REVISION}"]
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
    [("validation", "error", 0.4), ("guarantee", "certified_fraction", 0.9), ("guarantee", "stages", [5])],
)
def test_the_figures_of_a_retired_algorithm_are_still_recounted(forge, safeset, part, key, value):
    def flatter(record, arrays):
        retire(record)
        if record["type"] == "result":
            (record["proposed"] | record)[part][key] = value

    assert f"the result ({part}) does not follow" in safeset("replay", forge(flatter), status=1).out
