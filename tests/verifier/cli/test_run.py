import json
import re

import h5py
import pytest


def test_json_stays_clean_beside_a_model_that_prints(write_study, start):
    write_study("print('step'); os.write(1, b'native'); return a < 0", tables="[validation]\n[guarantee]\nrisk = 0.1")
    out, err = start("run", "study.toml", "--json").communicate()
    summary = json.loads(out)
    assert {"queries", "failures", "safe_fraction", "digest"} <= set(summary)
    assert {"samples", "error", "false_safe", "false_unsafe"} <= set(summary["validation"])
    assert {"holds", "risk_bound", "confidence", "samples", "certified_fraction"} <= set(summary["guarantee"])
    assert summary["queries"] == 20 + 200 + summary["guarantee"]["samples"]
    assert "30 to 95 for the guarantee" in err.splitlines()[0]


@pytest.mark.report
def test_the_summary_says_that_no_error_was_measured_and_a_log_is_never_overwritten(write_study, safeset, tmp_path):
    write_study()
    out = safeset("run", "study.toml", "--budget", 15, "--seed", 3).out
    assert "15 to learn from" in out and "error was not measured" in out and re.search(r"Digest: +[0-9a-f]{64}", out)
    assert (tmp_path / "study.html").exists()
    before = (tmp_path / "study.h5").read_bytes()
    assert "never overwritten" in safeset("run", "study.toml", status=2).err
    assert "would be overwritten" in safeset("report", "study.h5", "-o", "study.h5", status=2).err
    assert (tmp_path / "study.h5").read_bytes() == before


def test_a_guarantee_that_cannot_be_given_exits_with_1(write_study, safeset):
    write_study("return hash(a) % 3 > 0", tables="[guarantee]")
    assert re.search(
        "(?s)NO GUARANTEE.*The claim that at most 1% of the region is unsafe is",
        safeset("run", "study.toml", status=1).out,
    )


def test_a_hung_simulation_is_logged_as_a_timeout(write_study, safeset):
    write_study("return a < 1 or time.sleep(1000)", budget=4, oracle="timeout = 2")
    assert "1 by timeout" in safeset("run", "study.toml").out
    with h5py.File("study.h5") as file:
        assert file["queries/label"][:][file["queries/status"][:] == b"timeout"].tolist() == [-1]


@pytest.mark.parametrize("command", ["check", "run"])
@pytest.mark.parametrize(
    ("model", "status", "message"),
    [
        (None, 2, "model.py does not exist"),
        ("raise RuntimeError('no licence')", 3, "no licence"),
        ("def simulat(theta): ...", 2, 'Did you mean "simulat"'),
        ("def simulate(theta): return None", 2, "got None"),
        ("def simulate(theta): return 1 / 0", 3, "ZeroDivisionError"),
    ],
)
def test_a_wrong_model_gets_one_message_and_its_status(command, model, status, message, write_study, safeset, tmp_path):
    write_study()
    (tmp_path / "model.py").unlink()
    if model:
        (tmp_path / "model.py").write_text(model)
    err = safeset(command, "study.toml", status=status).err
    assert message in err and err.count("Error: ") >= 1 and "oracle_adapters" not in err


def test_a_traceback_needs_debug(safeset):
    assert "Traceback" not in safeset("run", "absent.toml", status=2).err
    assert "Traceback" in safeset("run", "absent.toml", "--debug", status=2).err


def test_check_estimates_the_time_and_tries_a_given_point(write_study, safeset, tmp_path):
    write_study(
        "return {'time': [0, 1], 'y': [a, b]}", top='requirement = { low = "always y < 1", high = "always y > -1" }'
    )
    assert "Estimated time" in safeset("check", "study.toml").out
    out = safeset("check", "study.toml", "--at", "a=1.25", "b=0").out
    assert "low: unsafe, robustness -0.25" in out and "high: safe" in out
    assert 'Did you mean "a"' in safeset("check", "study.toml", "--at", "A=1", status=2).err
    assert not (tmp_path / "study.h5").exists()


@pytest.mark.parametrize("command", ["check", "run"])
def test_a_signal_that_no_temporal_operator_covers_draws_a_warning(command, write_study, safeset):
    body = "return {'time': [0, 1], 'x': [0, a], 'y': [0, b]}"
    write_study(body, budget=10, top='requirement = "always x < 1 and y < 1 and a < 2"')
    warned = re.findall(r'reads "(\w)" at the first sample only', safeset(command, "study.toml").out)
    assert warned == ["y"]


def test_the_summary_names_the_commonest_cause_of_failure(write_study, safeset):
    write_study("return b < 0 if a < 0 else 1 / 0")
    assert "The commonest cause: ZeroDivisionError" in safeset("run", "study.toml").out


def test_check_warns_of_a_budget_past_what_the_model_can_use(write_study, safeset):
    write_study(budget=20_000)
    assert "may no longer improve it" in safeset("check", "study.toml").out


def test_one_worker_loads_the_model_once_and_loses_nothing_of_a_file_that_it_leaves_open(write_study, safeset):
    model = write_study(budget=4).with_name("model.py")
    model.write_text(f"{model.read_text()}loads = open('loads.txt', 'a')\nloads.write('once')\n")
    safeset("run", "study.toml")
    assert model.with_name("loads.txt").read_text() == "once"


def test_check_warns_of_a_point_between_two_steps(write_study, safeset):
    study = write_study()
    study.write_text(study.read_text().replace("max = 2 ", "max = 2, step = 0.5 "))
    assert "between two steps" in safeset("check", study, "--at", "a=0.3").err
    assert "Warning" not in safeset("check", study, "--at", "a=0.5").err
