import json
import random
import re
import sys
import time
from contextlib import suppress

import h5py
import psutil
import pytest

from oracle_adapters import OracleError, ZmqOracle
from oracle_adapters.zeromq.job_queue import TRIES
from verifier import load_study, verify

BOX = {"a": (-2, 2), "b": (-1.5, 1.5)}
HELPER = (
    "import subprocess, sys, time; helper = subprocess.Popen([sys.executable, '-Sc', 'import time; time.sleep(1000)'])"
    "; print(helper.pid, file=open('helpers', 'a'), flush=True)"
)


@pytest.fixture
def study(tmp_path):
    def write(command, oracle="", top=""):
        (tmp_path / "study.toml").write_text(
            f"{top}\n[parameters]\na = {{ min = -2, max = 2 }}\nb = {{ min = -1.5, max = 1.5 }}\n"
            f'[oracle]\nkind = "zeromq"\ncommand = {json.dumps(command)}\n{oracle}\n'
            '[sampling]\nbudget = 12\nstrategy = "passive"\n'
        )
        return tmp_path / "study.toml"

    return write


def test_300_queries_with_workers_killed_at_random_give_the_labels_of_an_undisturbed_run(
    plain_worker, in_background, tmp_path
):
    def run(name):
        # The first worker to get a job tells its id, and waits a while to be killed with it.
        code = (
            "import pathlib, time\n"
            "if os.path.exists('wanted') and not os.path.exists(message['id']):\n"
            "    pathlib.Path(message['id']).touch(); pathlib.Path(f'{os.getpid()}.busy').touch(); time.sleep(0.02)"
        )
        oracle = ZmqOracle(command=plain_worker(code), folder=tmp_path)
        verify(oracle, BOX, budget=300, batch=50, strategy="classic", workers=3, log=tmp_path / name)
        with h5py.File(tmp_path / name) as log:
            return [log["queries"][key][:].tolist() for key in ("theta", "label", "status")]

    undisturbed = run("calm.h5")
    (tmp_path / "wanted").touch()
    disturbed, chance, kills = in_background(run, "rough.h5"), random.Random(0), 0
    while not disturbed.done():
        time.sleep(chance.uniform(0.05, 0.25))
        if busy := sorted(tmp_path.glob("*.busy")):
            victim = chance.choice(busy)
            victim.unlink()
            with suppress(psutil.Error):
                if (process := psutil.Process(int(victim.stem))).parent() == psutil.Process():
                    process.kill()
                    kills += 1
    assert kills >= 3 and disturbed.result() == undisturbed and set(undisturbed[2]) == {b"ok"}


def test_a_crash_and_a_hang_each_cost_one_query_and_leave_no_children(
    verifier, plain_worker, tmp_path, is_gone, eventually
):
    code = (
        f"if theta['a'] in (2, 3): {HELPER}; print('at', theta['a'], 'with', token)\n"
        "if theta['a'] == 2: os.abort()\n"
        "if theta['a'] == 3: time.sleep(1000)"
    )
    run = verifier(command=plain_worker(code), workers=2, timeout=2)
    answers = run.ask(0, 3, 2, 0.5, 4).result(120)
    assert [answer.status for answer in answers] == ["ok", "timeout", "error", "ok", "ok"]
    assert "at 3 with [secret]" in answers[1].message
    assert re.search("SIGABRT|0xC0000409", answers[2].message) and "at 2 with [secret]" in answers[2].message
    assert any("started again" in note and "at 2" in note for note in run.notes)
    helpers = [int(pid) for pid in (tmp_path / "helpers").read_text().split()]
    assert len(helpers) == TRIES + 1 and eventually(lambda: all(map(is_gone, helpers)), 20)


def test_a_slow_start_does_not_count_against_a_query(verifier, plain_worker):
    slow = f"import time; time.sleep(3.5); exec(open({plain_worker()[1]!r}).read())"
    run = verifier(command=[sys.executable, "-c", slow], timeout=2)
    assert run.ask(0).result(60)[0].status == "ok"
    assert any(note.startswith("Waiting for `") for note in run.notes)


@pytest.mark.parametrize(
    ("command", "oracle", "cause"),
    [
        ([sys.executable, "-c", "raise SystemExit('no licence ' + 'left')"], "workers = 2", "no licence left"),
        ([sys.executable, "-c", "pass"], "", "exited with status 0"),
        ([sys.executable, "-c", "import time; time.sleep(1000)"], "start_timeout = 0.5", "start_timeout of 0.5 s"),
        (["no-such-simulator"], "", "not on the PATH"),
        pytest.param(["./study.toml"], "", "not executable", marks=pytest.mark.posix),
    ],
)
def test_workers_that_do_not_start_end_the_run_with_their_output(command, oracle, cause, study, safeset):
    assert cause in safeset("run", study(command, oracle), status=3).err


def test_a_worker_of_another_protocol_version_ends_the_run(verifier, plain_worker):
    newer = f"exec(open({plain_worker()[1]!r}).read().replace('\"protocol\": 1', '\"protocol\": 2'))"
    with pytest.raises(OracleError, match="speaks version 1"):
        verifier(command=[sys.executable, "-c", newer]).ask(0).result(60)


@pytest.mark.report
def test_a_study_is_checked_run_and_asked_again_and_logs_no_token(study, plain_worker, safeset, tmp_path, monkeypatch):
    monkeypatch.setenv("SAFESET_TOKEN", "open-sesame")
    code = (
        "open('tokens', 'a').write(token + ' ')\n"
        "result = {'error': str(os.environ)} if theta['a'] > 1.5 else {'trace': {'time': [0], 'x': [theta['a']]}}"
    )
    study(plain_worker(code), top='requirement = "always x <= 0"')
    assert "robustness" in safeset("check", "study.toml").out
    run = safeset("run", "study.toml", "--json", "--workers", 2)
    assert json.loads(run.out)["failures"] >= 1
    assert "0 of 12 labels changed" in safeset("replay", "study.h5", "--oracle").out
    written = (tmp_path / "study.h5").read_bytes() + (tmp_path / "study.html").read_bytes() + run.err.encode()
    assert not any(token.encode() in written for token in ["open-sesame", *(tmp_path / "tokens").read_text().split()])


def test_a_run_resumes_on_another_port_but_not_with_another_model(
    study, plain_worker, safeset, tmp_path, free_endpoint
):
    for name in ("gains.txt", "table.txt"):
        (tmp_path / name).write_text("1")
    command = [*plain_worker("#"), "--gains=gains.txt"]
    safeset("run", study(command, 'files = ["table.txt"]'), "--budget", 4)
    study(command, f'files = ["table.txt"]\nworkers = 2\nendpoint = "{free_endpoint()}"')
    safeset("run", "study.toml", "--resume", "--budget", 6)
    for name in ("gains.txt", "table.txt"):
        (tmp_path / name).write_text("2")
    study([*command, "--fast"], 'files = ["table.txt"]')
    refusal = safeset("run", "study.toml", "--resume", status=2).err
    assert all(change in refusal for change in ("gains.txt was", "table.txt was", "oracle.command was"))


def test_the_oracle_answers_directly_and_gives_traces_without_a_requirement(study, plain_worker, is_gone):
    code = "result['trace'] = {'time': [0, 0], 'pid': [os.getpid()] * 2, 'theta': list(theta.values())}"
    with load_study(study(plain_worker(code))).open_oracle() as oracle:
        assert (oracle.label({"a": 0, "b": 0}), oracle.evaluate({"a": 2, "b": 0}).label) == (1, -1)
        trace = oracle.trace({"b": 0.25, "a": 0.5})
    assert trace["theta"].tolist() == [0.5, 0.25] and is_gone(int(trace["pid"][0]))


def test_a_person_can_have_a_zeromq_simulator_as_the_preview(plain_worker, safeset, tmp_path):
    command = json.dumps(plain_worker("result = {'trace': {'time': [0, 1], 'x': [0, 1]}}"))
    (tmp_path / "study.toml").write_text(
        '[parameters]\na = { min = 0, max = 1 }\n[sampling]\nbudget = 5\n[oracle]\nkind = "human"\n'
        f'preview = {{ kind = "zeromq", command = {command} }}'
    )
    assert "Warning" not in safeset("check", "study.toml").out


def test_started_workers_die_with_a_verifier_that_is_killed(study, plain_worker, start, tmp_path, eventually, is_gone):
    run = start("run", study(plain_worker(f"{HELPER}; time.sleep(1000)")))
    eventually((tmp_path / "helpers").exists)
    family = [child.pid for child in psutil.Process(run.pid).children(recursive=True)]
    run.kill()
    assert len(family) >= 2 and eventually(lambda: all(map(is_gone, family)), 30)
