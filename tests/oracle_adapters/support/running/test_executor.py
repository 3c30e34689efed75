import ctypes
import multiprocessing
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

from oracle_adapters import FunctionOracle, InputError, OracleError
from oracle_adapters.support.capabilities import open_runner
from oracle_adapters.support.running.executor_worker import PickledOracle
from oracle_adapters.support.running.runner import Job, RunOptions
from verifier import verify

POOLS = {
    "threads": lambda: ThreadPoolExecutor(2),
    "processes": lambda: ProcessPoolExecutor(2, multiprocessing.get_context("spawn")),
}


def answers(function, values, executor, timeout=None):
    with open_runner(FunctionOracle(function), RunOptions(timeout=timeout, executor=executor)) as runner:
        found = list(runner.answer([Job(number, {"a": value}) for number, value in enumerate(values)]))
    return sorted(found, key=lambda answer: answer.id)


@pytest.mark.parametrize("kind", POOLS)
def test_a_crash_and_a_hang_each_cost_one_query_and_the_pool_is_left_clean(kind, tmp_path, eventually):
    def model(theta):
        (tmp_path / str(os.getpid())).touch()
        if theta["a"] == 1:
            ctypes.string_at(0)
        time.sleep(1000 * (theta["a"] == 3))
        return 1 / (theta["a"] - 4) < 0

    with POOLS[kind]() as pool:
        found = answers(model, range(6), pool, timeout=2)
        assert [answer.status for answer in found] == ["ok", "error", "ok", "timeout", "error", "ok"]
        assert eventually(lambda: not any(psutil.pid_exists(int(file.name)) for file in tmp_path.iterdir()), 30)
        assert pool.submit(abs, -1).result() == 1


def test_threads_without_a_timeout_share_the_callers_process():
    lock, calls = threading.Lock(), []

    def model(theta):
        with lock:
            calls.append(theta)
        return theta["a"] < 0.5

    with ThreadPoolExecutor(3) as pool:
        result = verify(model, {"a": (0, 1)}, budget=12, strategy="passive", executor=pool)
    assert len({theta["a"] for theta in calls}) == result.summary["queries"] == 12


def test_a_script_with_a_default_process_pool_gets_the_labels_of_a_local_run(tmp_path):
    (tmp_path / "script.py").write_text(
        "from concurrent.futures import ProcessPoolExecutor\n"
        "from verifier import verify\n"
        "model = lambda theta: theta['a'] < 0.3\n"
        "if __name__ == '__main__':\n"
        "    with ProcessPoolExecutor(2) as pool:\n"
        "        for executor in (None, pool, pool):\n"
        "            found = verify(model, {'a': (0, 1)}, budget=20, strategy='classic', executor=executor)\n"
        "            print(found.decision_function([[0.5]]), found.summary['failures'])\n"
    )
    printed = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, check=True, stdout=subprocess.PIPE).stdout
    assert printed.splitlines() == printed.splitlines()[:1] * 3


def test_workers_that_cannot_see_the_callers_files_are_sent_the_oracle(monkeypatch):
    class Elsewhere(Executor):
        def submit(self, task):
            future = Future()
            future.set_result(task())
            return future

    monkeypatch.setattr(PickledOracle, "save", lambda self, file: Path(file).write_bytes(b"\0 someone else's file"))
    found = answers(lambda theta: theta["a"] < 1, range(3), Elsewhere())
    assert [answer.outcome.label for answer in found] == [1, -1, -1]


def test_tasks_for_a_local_pool_do_not_carry_the_oracle(monkeypatch):
    carried = []
    monkeypatch.setattr(PickledOracle, "__getstate__", lambda self: carried.append(self) or vars(self), raising=False)
    with POOLS["processes"]() as pool:
        assert [answer.status for answer in answers(lambda theta: True, range(4), pool)] == ["ok"] * 4
    assert not carried


def test_a_wrong_value_and_a_stopped_executor_end_the_run_and_label_nothing():
    with POOLS["processes"]() as pool:
        with pytest.raises(InputError, match="got 0"):
            answers(lambda theta: 0, [0], pool)
        with pytest.raises(OracleError, match="has stopped"):
            answers(lambda theta: psutil.Process().parent().kill(), [0], pool)
    with pytest.raises(OracleError, match="no more queries"):
        answers(lambda theta: True, [0], pool)
