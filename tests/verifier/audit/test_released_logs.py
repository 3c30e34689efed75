"""A log of each format version, and what the release that wrote it predicted. Never write these files anew."""

import json
import lzma
import shutil

import h5py
import numpy as np
import pytest

from oracle_adapters import OdeOracle
from verifier import load, verify
from verifier.log.records import FORMAT_VERSION


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@pytest.mark.report
def test_a_released_log_opens_whole_and_predicts_as_it_did(version, data, safeset, tmp_path):
    log = shutil.copy(data / "logs" / f"format-{version}.h5", tmp_path)
    expected = json.loads((data / "logs" / f"format-{version}.json").read_text())
    result, points = load(log), expected["points"]
    np.testing.assert_allclose(result.decision_function(points), expected["decision_function"], rtol=1e-6)
    np.testing.assert_allclose(result.predict_proba(points)[:, 1], expected["p_safe"], rtol=1e-6)
    assert result.certified(points).tolist() == expected["certified"]
    if accepted := expected["summary"].pop("acceptance", None):
        now = result.summary["acceptance"]
        checks = [{(check["name"], check["passed"]) for check in each["checks"]} for each in (accepted, now)]
        assert (now["passed"], now["confidence"]) == (accepted["passed"], accepted["confidence"]) and checks[
            0
        ] <= checks[1]
    assert {key: result.summary[key] for key in expected["summary"]} == expected["summary"]
    assert len(safeset("export", log).out.splitlines()) == 1 + expected["summary"]["queries"]
    safeset("report", log)
    assert expected["summary"]["digest"] in (tmp_path / f"format-{version}.html").read_text(encoding="utf-8")


def carry_on(log, budget=40, **settings):
    """The call with which the first release wrote format-1-finished.h5, and was killed in format-1-killed.h5."""
    oracle = OdeOracle(
        lambda t, x, p: [p["rate"] * (p["level"] - x[0])], "always[0, 1] x < 0.8", states={"x": 0}, **settings
    )
    box = {"rate": (0.1, 4), "level": (0.5, 2)}
    return verify(oracle, box, budget=budget, initial=10, validation=20, risk=0.2, traces="none", log=log, resume=True)


@pytest.fixture(params=["finished", "killed"])
def released(request, data, tmp_path):
    for file in data.glob(f"logs/format-1-{request.param}.*"):
        shutil.copyfile(file, tmp_path / file.name)
    return tmp_path / f"format-1-{request.param}.h5"


@pytest.mark.report
def test_a_log_of_the_first_release_serves_every_reading_command(released, safeset, tmp_path):
    (tmp_path / "points.csv").write_text("rate,level\n0.2,0.6\n3.9,1.9\n")
    assert [row.split(",")[2] for row in safeset("predict", released, "points.csv").out.split()] == ["label", "1", "-1"]
    assert safeset("export", released).out.count(",ok,") == load(released).summary["queries"] >= 25
    safeset("report", released)
    assert load(released).summary["digest"] in released.with_suffix(".html").read_text(encoding="utf-8")
    assert "The chain is intact" in safeset("replay", released).out


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_log_of_the_first_release_is_resumed_and_extended_and_keeps_its_digest(released, safeset):
    before = load(released).summary
    assert carry_on(released, step=0.1).summary["guarantee"]["holds"]
    extended = carry_on(released, budget=50).summary
    assert sum(extended["labels"].values()) == 50
    assert extended["numerics"]["settings"]["step"] == 0.1
    assert "The chain is intact" in safeset("replay", released).out
    assert "intact up to there" in safeset("replay", released, "--expect", before["digest"], status=1).out
    with h5py.File(released) as file:
        assert file.attrs["format_version"] == FORMAT_VERSION


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_log_of_format_2_resumes_with_the_measure_that_it_had_and_says_so(data, safeset, tmp_path):
    (log := tmp_path / "die.h5").write_bytes(lzma.decompress((data / "logs" / "0.2.0" / "die.h5.xz").read_bytes()))
    box = {"n": {"min": 1, "max": 6, "type": "int", "distribution": "uniform"}, "b": (0, 1)}
    before = load(log).summary
    resumed = verify(lambda theta: theta["n"] < 6, box, budget=30, risk=0.2, log=log, resume=True).summary
    assert sum(resumed["labels"].values()) == 30 and resumed["guarantee"]["withheld"]
    assert [doubt["kind"] for doubt in resumed["doubts"]] == ["measure"]
    assert "intact up to there" in safeset("replay", log, "--expect", before["digest"], status=1).out
    anew = verify(lambda theta: theta["n"] < 6, box, budget=resumed["queries"], initial=log).summary
    assert anew["safe_fraction"] == pytest.approx(5 / 6, abs=0.02) and anew["doubts"] == []
