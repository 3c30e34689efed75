import ctypes
import os
import re
import subprocess
import sys
import threading
import time
from pathlib import Path

import psutil
import pytest

from oracle_adapters import FunctionOracle, InputError
from oracle_adapters.support.capabilities import open_runner
from oracle_adapters.support.running.runner import Job, RunOptions
from verifier import load_study


def answers(function, values, **options):
    with open_runner(FunctionOracle(function), RunOptions(**options)) as runner:
        found = list(runner.answer([Job(number, {"a": value}) for number, value in enumerate(values)]))
    return sorted(found, key=lambda answer: answer.id)


def test_a_segfault_an_exit_an_exception_and_a_hang_each_cost_one_query():
    def model(theta):
        match theta["a"]:
            case 1:
                ctypes.string_at(0)
            case 3:
                os._exit(7)
            case 5:
                raise ZeroDivisionError("mass is 0")
            case 7:
                print("entering the loop")
                time.sleep(1000)
        return True

    found = answers(model, range(9), workers=2, timeout=3)
    assert [answer.status for answer in found] == ["ok", "error", "ok", "error", "ok", "error", "ok", "timeout", "ok"]
    for answer, cause in zip(
        found[1::2], ("SIGSEGV|access violation", "status 7", "mass is 0", "entering the loop"), strict=True
    ):
        assert re.search(cause, answer.message)


def test_the_queries_of_a_batch_run_at_the_same_time(tmp_path):
    def meet(theta):
        (tmp_path / str(os.getpid())).touch()
        while len(list(tmp_path.iterdir())) < 3:
            time.sleep(0.01)
        return True

    assert [answer.status for answer in answers(meet, range(3), workers=3, timeout=60)] == ["ok"] * 3


def test_one_worker_without_a_timeout_runs_in_the_callers_process():
    here = os.getpid()
    assert answers(lambda theta: os.getpid() == here, [0])[0].outcome.label == 1
    assert answers(lambda theta: os.getpid() == here, [0], timeout=60)[0].outcome.label == -1


def test_what_cannot_be_sent_to_a_worker_is_explained():
    lock = threading.Lock()
    with pytest.raises(InputError, match="workers=1"):
        answers(lambda theta: lock.locked(), [0], workers=2)


def test_a_timeout_also_ends_what_the_model_started(tmp_path, eventually, is_gone):
    def model(theta):
        helper = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(1000)"], start_new_session=True)
        (tmp_path / "pid").write_text(str(helper.pid))
        helper.wait()

    assert answers(model, [0], timeout=3)[0].status == "timeout"
    assert eventually(lambda: is_gone(int((tmp_path / "pid").read_text())), 10)


@pytest.mark.parametrize("ending", ["terminate", "kill"])
def test_no_process_or_folder_outlives_a_run_that_is_ended(ending, write_study, start, tmp_path, eventually, is_gone):
    write_study("import tempfile; tempfile.mkdtemp(); open(f'{os.getpid()}.busy', 'w'); time.sleep(1000)")
    (scratch := tmp_path / "scratch").mkdir()
    run = start("run", "study.toml", "--workers", 2, env={"TMPDIR": str(scratch)})
    eventually(lambda: len(list(tmp_path.glob("*.busy"))) == 2)
    children = [child.pid for child in psutil.Process(run.pid).children(recursive=True)]
    assert len(children) >= 2 and list(scratch.iterdir())
    getattr(run, ending)()
    run.wait()
    assert eventually(lambda: all(map(is_gone, children)) and not list(scratch.iterdir()), 20)


def test_the_worker_of_a_study_loads_neither_scipy_nor_the_learner(write_study):
    with load_study(write_study("import sys; return 'scipy' not in sys.modules")).open_oracle() as oracle:
        assert oracle.label({"a": 0, "b": 0}) == 1


@pytest.mark.posix
def test_a_fork_neither_removes_its_parents_folder_nor_keeps_it_after_the_parent_is_killed(eventually):
    script = """
import os, signal, sys
from oracle_adapters.support.running.cleanup import Scratch
scratch = Scratch()
if not (first := os.fork()):
    sys.exit()
os.waitpid(first, 0)
print(scratch.path.exists(), scratch.path, flush=True)
if os.fork():
    os.kill(os.getpid(), signal.SIGKILL)
sys.stdin.read()
"""
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        survived, folder = process.stdout.readline().strip().split(maxsplit=1)
        assert survived == b"True"
        assert eventually(lambda: not Path(folder.decode()).exists(), 20)


def test_a_long_silence_without_a_timeout_is_mentioned_once(monkeypatch, on_note):
    monkeypatch.setattr("oracle_adapters.support.running.pool._SUSPICIOUSLY_LONG", 0)
    notes = []
    on_note(notes.append)
    answers(lambda theta: time.sleep(0.5) or True, range(2), workers=2)
    assert len(notes) == 1 and "timeout" in notes[0]
