import json
import os
import runpy
import shutil
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import distributed
import h5py
import psutil
import pytest

from oracle_adapters import FunctionOracle, OracleError
from oracle_adapters.support.capabilities import open_runner
from oracle_adapters.support.running.cluster import connect
from oracle_adapters.support.running.executor_worker import PickledOracle
from oracle_adapters.support.running.runner import Job, RunOptions
from verifier import load_study

pytestmark = pytest.mark.filterwarnings("ignore:Port 8787 is already in use")


def local_cluster(workers):
    # Dask serves a few pages of status even without its dashboard, so they too are kept on loopback.
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_kwargs={"dashboard": False, "allowed_failures": 0},
        dashboard_address="127.0.0.1:0",
        silence_logs=50,
    )


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


def ask(runner, points):
    return sorted(runner.answer([Job(*each) for each in enumerate(points)]), key=lambda answer: answer.id)


def queries(path):
    with h5py.File(path) as log:
        return [log["queries"][key][:].tolist() for key in ("theta", "label", "status")]


def test_a_worker_killed_in_mid_run_loses_no_label(client, write_study, safeset, tmp_path):
    sabotage = (
        "import psutil\n"
        "    if os.path.exists('armed') and len(open('calls.txt').readlines()) > 35:\n"
        "        try: os.rename('armed', 'fired'); psutil.Process().parent().kill(); time.sleep(1000)\n"
        "        except FileNotFoundError: pass\n"
        "    return a * a + b * b < 1"
    )
    write_study(sabotage, budget=24, tables='initial = 8\nstrategy = "classic"')
    safeset("run", "study.toml", "-o", "local.h5")
    before = set(client.run(os.getpid).values())
    (tmp_path / "armed").touch()
    summary = json.loads(safeset("run", "study.toml", "--scheduler", client.scheduler.address, "--json").out)
    assert summary["failures"] == 0 and queries(tmp_path / "study.h5") == queries(tmp_path / "local.h5")
    client.wait_for_workers(2)
    assert (tmp_path / "fired").exists() and set(client.run(os.getpid).values()) != before


def test_a_theta_that_kills_its_worker_takes_no_other_query_with_it(client):
    def model(theta):
        if theta["a"] == 1:
            psutil.Process().parent().kill()
            time.sleep(1000)
        return True

    with open_runner(FunctionOracle(model), RunOptions(executor=client.get_executor())) as runner:
        assert [answer.status for answer in ask(runner, [{"a": a} for a in range(4)])] == ["ok", "error", "ok", "ok"]
    client.wait_for_workers(2)


def test_a_crash_and_a_hang_each_cost_one_query_and_no_worker(client, tmp_path, eventually):
    def model(theta):
        (tmp_path / str(os.getpid())).touch()
        if theta["a"] == 1:
            os.abort()
        time.sleep(1000 * (theta["a"] == 3))
        return True

    before = client.run(os.getpid)
    with open_runner(FunctionOracle(model), RunOptions(timeout=2, executor=client.get_executor())) as runner:
        found = ask(runner, [{"a": a} for a in range(6)])
    assert [answer.status for answer in found] == ["ok", "error", "ok", "timeout", "ok", "ok"]
    assert client.run(os.getpid) == before
    assert eventually(lambda: not any(psutil.pid_exists(int(file.name)) for file in tmp_path.iterdir()), 30)


@pytest.mark.parametrize("example", ["van_der_pol", "van_der_pol_fmu"])
def test_a_model_needs_no_shared_files_and_travels_once(example, client, safeset, truth, tool, monkeypatch):
    tool("cc", "gcc", "clang")
    safeset("init", "here", "--example", example)
    points, labels = (values[:20] for values in truth("van_der_pol"))
    sent = []
    monkeypatch.setattr(PickledOracle, "save", lambda self, file: None)
    monkeypatch.setattr(PickledOracle, "__getstate__", lambda self: sent.append(self) or vars(self), raising=False)
    study = load_study("here/study.toml")
    with study.open_oracle() as oracle:
        oracle.prepare_for(study.task.space.parameters)
        with oracle.open_runner(RunOptions(executor=client.get_executor())) as runner:
            shutil.rmtree("here")
            pickled = len(sent)
            found = ask(runner, points)
    assert [answer.outcome.label for answer in found] == labels.tolist() and len(sent) == pickled >= 1


def test_a_function_travels_with_the_modules_that_are_not_installed(client, tmp_path, monkeypatch):
    (tmp_path / "own_limits.py").write_text("def limit(): return 1")
    (tmp_path / "own_model.py").write_text(
        "import own_limits\ndef judge(theta): return theta['a'] < own_limits.limit()"
    )
    (tmp_path / "script.py").write_text("from own_model import judge")
    monkeypatch.syspath_prepend(tmp_path)
    judge = runpy.run_path(str(tmp_path / "script.py"))["judge"]
    shutil.rmtree(tmp_path)
    with open_runner(FunctionOracle(judge), RunOptions(executor=client)) as runner:
        assert [answer.outcome.label for answer in ask(runner, [{"a": 0}, {"a": 2}])] == [1, -1]
    del sys.modules["own_model"], sys.modules["own_limits"]


def test_the_run_says_when_it_has_no_worker_and_ends_if_the_scheduler_goes(tmp_path, eventually, on_note):
    def model(theta):
        (tmp_path / str(theta["a"])).touch()
        time.sleep(theta["a"])
        return True

    notes = []
    on_note(notes.append)
    with ExitStack() as stack:
        thread = stack.enter_context(ThreadPoolExecutor(1))
        cluster = stack.enter_context(local_cluster(0))
        options = RunOptions(executor=stack.enter_context(connect(cluster.scheduler_address)))
        runner = stack.enter_context(open_runner(FunctionOracle(model), options))
        assert f"dask worker {cluster.scheduler_address}" in notes[0]
        cluster.scale(1)
        assert ask(runner, [{"a": 0}])[0].status == "ok"
        hanging = thread.submit(ask, runner, [{"a": 1000}])
        eventually((tmp_path / "1000").exists)
        cluster.scale(0)
        eventually(lambda: any("No worker is left" in note for note in notes))
        assert len(notes) == 2 and not hanging.done()
        cluster.close()
        assert isinstance(hanging.exception(120), OracleError)


def test_a_wrong_address_and_a_zeromq_study_are_refused(client, write_study, safeset, tmp_path):
    path = write_study()
    assert "tcp://10.0.0.5:8786" in safeset("run", path, "--scheduler", "bogus://127.0.0.1:1", status=2).err
    path.write_text(path.read_text().replace('"python"\ntarget = "model.py:simulate"', '"zeromq"'))
    assert "no scheduler" in safeset("run", path, "--scheduler", client.scheduler.address, status=2).err
    assert not (tmp_path / "study.h5").exists()
