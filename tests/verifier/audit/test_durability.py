import json
import multiprocessing
import random
import shutil
import signal
import time

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oracle_adapters import InputError
from verifier import load, verify
from verifier.log.chain import Entry
from verifier.log.reader import Log
from verifier.log.writer import WritableLog

FURTHER = "[validation]\nsamples = 300\n[guarantee]\nrisk = 0.02"


def calls(folder):
    path = folder / "calls.txt"
    return [tuple(map(float, line.split())) for line in path.read_text().split("\n")[:-1]] if path.exists() else []


def count_calls(folder):
    path = folder / "calls.txt"
    return path.read_bytes().count(b"\n") if path.exists() else 0


def simulations(path):
    return load(path).summary["simulations"]


def essence(path):
    """All that must not depend on how the run was interrupted."""
    result = load(path)
    queries = [(query.theta, query.label, query.phase, query.batch) for query in Log.read(path).history.queries]
    scores = result.decision_function(np.random.default_rng(0).uniform(-1.5, 1.5, (200, 2))).tolist()
    return queries, scores, result.summary | dict.fromkeys(["digest", "simulations", "causes"])


@pytest.mark.posix
def test_kills_at_random_moments_lose_nothing_and_change_nothing(write_study, safeset, tmp_path):
    write_study(budget=90, tables=FURTHER)
    safeset("run", "study.toml", "-o", "undisturbed.h5")
    (tmp_path / "calls.txt").unlink()
    # Each run is forked from a process that has done the imports, which leaves time for many kills.
    forks = multiprocessing.get_context("forkserver")
    forks.set_forkserver_preload(["verifier.api", "scipy.stats"])
    script = (
        f"import os, runpy, verifier; os.chdir({str(tmp_path)!r})\n"
        "verifier.verify(runpy.run_path('model.py')['simulate'], {'a': (-2, 2), 'b': (-1.5, 1.5)}, name='study',"
        " budget=90, validation=300, risk=0.02, log='study.h5', resume=True)"
    )
    rng, kills = random.Random(0), 0
    while True:
        (run := forks.Process(target=exec, args=(script, {}))).start()
        goal = count_calls(tmp_path) + rng.randint(1, 30)
        while count_calls(tmp_path) < goal and run.is_alive():
            time.sleep(0.001)
        time.sleep(rng.uniform(0, 0.003 if rng.random() < 0.8 else 0.05))
        run.kill()
        run.join()
        kills += 1
        assert run.exitcode in (0, -signal.SIGKILL)
        with h5py.File(tmp_path / "study.h5") as file:
            assert len(file["queries/theta"]) == len(file["queries/label"])
        history = Log.read(tmp_path / "study.h5").history
        status = {tuple(query.theta): query.status for query in history.queries}
        # The oracle saw only logged queries, and was asked each next one only once the last answer was on disk.
        seen = list(dict.fromkeys(calls(tmp_path)))
        assert seen[-1] in status and all(status[point] == "ok" for point in seen[:-1])
        if history.result:
            break
    assert kills >= 10
    assert essence(tmp_path / "study.h5") == essence(tmp_path / "undisturbed.h5")
    safeset("replay", "study.h5")


def test_a_killed_run_asks_again_only_what_its_workers_had_in_hand(write_study, safeset, start, eventually, tmp_path):
    write_study(oracle="workers = 2", tables="[validation]\nsamples = 1000")
    run = start("run", "study.toml")
    eventually(lambda: count_calls(tmp_path) > 100)
    run.kill()
    run.wait()
    safeset("run", "study.toml", "--resume")
    assert 0 <= count_calls(tmp_path) - simulations(tmp_path / "study.h5") <= 2
    assert [path.name for path in tmp_path.glob("study.h5*")] == ["study.h5"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.posix
@pytest.mark.report
def test_an_interrupted_run_leaves_one_file_and_the_command_to_resume(
    number, write_study, safeset, start, eventually, tmp_path
):
    write_study("return (len(open('calls.txt').readlines()) != 15 or time.sleep(1000)) and a < 0")
    run = start("run", "study.toml", "--seed", 5)
    eventually(lambda: count_calls(tmp_path) == 15)
    assert "another run is writing" in safeset("run", "study.toml", "--resume", status=2).err
    assert safeset("export", "study.h5").out.count(",ok,") == 14
    safeset("report", "study.h5")
    assert "not finished" in (tmp_path / "study.html").read_text(encoding="utf-8")
    run.send_signal(number)
    command = run.communicate()[1].splitlines()[-1].split()
    assert (run.returncode, [path.name for path in tmp_path.glob("study.h5*")]) == (130, ["study.h5"])
    assert json.loads(safeset(*command[1:], "--json").out)["queries"] == 20
    assert count_calls(tmp_path) == 1 + simulations(tmp_path / "study.h5")


@pytest.mark.parametrize("kilobytes", [1, 110])
def test_a_full_disk_stops_the_run_and_loses_no_answer(kilobytes, write_study, safeset, start, tmp_path):
    resource = pytest.importorskip("resource")
    write_study(budget=100, tables="[validation]\nsamples = 600")
    limit = (1000 * kilobytes,) * 2
    env = {"PYTHONDONTWRITEBYTECODE": "1"}  # Python would leave cut bytecode, on which every later import fails
    run = start("run", "study.toml", env=env, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, limit))
    message = run.communicate()[1]
    assert run.returncode == 2 and "cannot be written" in message and "Traceback" not in message
    assert json.loads(safeset("run", "study.toml", "--resume", "--json").out)["queries"] == 700
    assert count_calls(tmp_path) <= simulations(tmp_path / "study.h5") + 12  # a query, or the repeats of a recheck
    safeset("replay", "study.h5")


@pytest.fixture(scope="module")
def killed(finished_log, tmp_path_factory):
    """A log that holds the first record alone, and a journal with the next thirty."""
    path = tmp_path_factory.mktemp("killed") / "study.h5"
    genuine, log = Log.read(finished_log), WritableLog(path)
    records = genuine.records[:31]
    for number, (record, arrays) in enumerate(zip(records, genuine.arrays_of(records), strict=True)):
        log.append(Entry(record, dict(zip(record.arrays, arrays.values(), strict=True))))
        if number == 0:
            opening = path.read_bytes()
    journal = path.with_name("study.h5.journal").read_bytes()
    log.fold()
    return opening, journal


@given(place=st.floats(0, 1), debris=st.sampled_from([b"", b"\0" * 4096, b"\xff{garbage", b'"}\n']))
def test_a_torn_write_costs_only_the_record_that_was_being_written(killed, tmp_path_factory, place, debris):
    opening, journal = killed
    path = tmp_path_factory.mktemp("torn") / "study.h5"
    path.write_bytes(opening)
    kept = journal[: int(place * len(journal))]
    path.with_name("study.h5.journal").write_bytes(kept + debris)
    path.with_name("study.h5.tmp").write_bytes(opening[:1000])
    log = WritableLog.read(path)
    count = len(log.links)
    assert kept.count(b"\n") + 1 <= count <= kept.count(b"\n") + 2
    log.append(Entry(log.history.sessions[0]))
    assert len(Log.read(path).links) == count + 1
    log.fold()


def test_damage_in_the_middle_of_a_journal_is_reported_and_not_skipped(killed, tmp_path):
    (tmp_path / "study.h5").write_bytes(killed[0])
    (tmp_path / "study.h5.journal").write_bytes(killed[1].replace(b"answer", b"answEr", 1))
    with pytest.raises(InputError, match="damaged"):
        load(tmp_path / "study.h5")


def test_a_journal_without_its_log_is_not_written_over(killed, tmp_path):
    (tmp_path / "study.h5.journal").write_bytes(killed[1])
    with pytest.raises(InputError, match="log that is gone"):
        verify(lambda theta: True, {"a": (0, 1)}, budget=5, log=tmp_path / "study.h5")


@pytest.mark.report
def test_a_log_stands_alone(log, safeset, tmp_path):
    (tmp_path / "years later").mkdir()
    moved = shutil.move(log, tmp_path / "years later" / "évidence.h5")
    assert safeset("report", moved).out.strip().endswith("évidence.html")
    assert "intact" in safeset("replay", moved).out
