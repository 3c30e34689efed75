import json
from pathlib import Path

import numpy as np
import pytest

from verifier import load, verify
from verifier.log.reader import Log


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("model.py", "a, b]", "b, a]", "SHA-256 of the model file model.py"),
        ("gains.py", "1", "2", "SHA-256 of the model file gains.py"),
        ("study.toml", "y < 1", "y < 2", 'requirement was "always y < 1"'),
        ("study.toml", "max = 2 ", "max = 3 ", "parameters.a.max was 2.0, and is now 3.0"),
        ("study.toml", "[sampling]", "[sampling]\nseed = 1", "sampling.seed"),
    ],
)
def test_a_change_is_refused_by_name(file, old, new, message, write_study, safeset, tmp_path):
    write_study("import gains; return {'time': [0, 1], 'y': [a, b]}", budget=10, top='requirement = "always y < 1"')
    (tmp_path / "gains.py").write_text("GAIN = 1")
    safeset("run", "study.toml")
    before = (tmp_path / "study.h5").read_bytes()
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    assert message in safeset("run", "study.toml", "--resume", "--budget", 20, status=2).err
    assert (tmp_path / "study.h5").read_bytes() == before


def test_a_finished_run_asks_nothing_more_until_validation_is_added(write_study, safeset, tmp_path):
    write_study()
    first = safeset("run", "study.toml", "--json", "--budget", 25).out
    assert safeset("run", "study.toml", "--json", "--resume").out == first
    write_study(top="# now with an error figure", oracle="workers = 2", tables="[validation]\nsamples = 30")
    summary = json.loads(safeset("run", "study.toml", "--json", "--resume").out)
    calls = (tmp_path / "calls.txt").read_text().splitlines()
    assert summary["queries"] == len(set(calls)) == 55 and len(calls) <= 55 + 4 * 4  # a few are repeated on purpose
    safeset("replay", "study.h5")


def test_an_extended_run_does_not_claim_the_earlier_validation_or_guarantee(safeset):
    def run(**options):
        return verify(lambda theta: theta["a"] < theta["b"], {"a": (0, 1), "b": (0, 1)}, log="run.h5", **options)

    first = run(budget=20, validation=30, risk=0.1)
    assert first.summary["guarantee"]["holds"]
    extended = run(budget=30, resume=True)
    assert extended.summary["validation"] is extended.summary["guarantee"] is None
    assert not load("run.h5").certified(np.random.default_rng(0).random((100, 2))).any()
    again = run(budget=40, validation=30, risk=0.1, resume=True)
    assert again.summary["validation"]["samples"] == 30
    assert again.summary["guarantee"]["holds"] and len(again._found.history.attempts) == 2
    points = [tuple(query.theta) for query in Log.read(Path("run.h5")).history.queries]
    assert len(set(points)) == len(points)
    assert "was added to afterwards" in safeset("replay", "run.h5", "--expect", first.summary["digest"], status=1).out
    safeset("replay", "run.h5")
