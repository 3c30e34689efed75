import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from oracle_adapters import OracleError
from verifier import load, verify

BOX = {"a": (-2, 2), "b": (-2, 2)}


def disc(theta):
    return theta["a"] ** 2 + theta["b"] ** 2 < 2


class Straggler:
    """Its third query goes on until 25 others have been answered, which takes later batches."""

    def __init__(self, error=None):
        self.calls, self.others, self.error = [], threading.Event(), error

    def __call__(self, theta):
        self.calls.append(theta)
        if len(self.calls) > 25:
            self.others.set()
        if self.calls[2:3] == [theta]:
            assert self.others.wait(120)
            if self.error:
                raise self.error
        return disc(theta)


def run(oracle, **more):
    with ThreadPoolExecutor(4) as pool:
        settings = {"budget": 36, "initial": 12, "batch": 8, "overlap": True, "validation": 10, "log": "run.h5"}
        return verify(oracle, BOX, executor=pool, **settings | more)


def test_no_worker_waits_for_a_slow_query_and_the_log_replays(safeset):
    result = run(Straggler())
    assert (result.summary["phases"]["initial"], result.summary["phases"]["active"], result.summary["failures"]) == (
        12,
        24,
        0,
    )
    assert "every step" in safeset("replay", "run.h5").out


def test_a_run_that_stopped_with_several_batches_out_is_resumed(safeset):
    with pytest.raises(OracleError):
        run(Straggler(OracleError("the licence has gone.")))
    assert len({query.batch for query in load("run.h5")._found.history.pending.values()}) > 1
    assert sum(run(disc, resume=True).summary["labels"].values()) == 36
    assert "every step" in safeset("replay", "run.h5").out


@pytest.mark.parametrize("kind", ["python", "zeromq"])
def test_worker_processes_get_new_points_while_one_is_held_up(kind, write_study, safeset, tmp_path):
    body = "while len(calls := open('calls.txt').readlines()) < 16 and calls[0] == f'{a} {b}\\n': time.sleep(0.05)"
    study = write_study(
        f"{body}\n    return a < b",
        oracle="workers = 2\ntimeout = 120",
        tables="initial = 6\nbatch = 4\noverlap = true",
    )
    if kind == "zeromq":
        (tmp_path / "worker.py").write_text("import model\nfrom oracle_adapters import serve\nserve(model.simulate)")
        own = f'kind = "zeromq"\ncommand = [{sys.executable!r}, "worker.py"]'
        study.write_text(study.read_text().replace('kind = "python"\ntarget = "model.py:simulate"', own))
    assert "Failures" not in safeset("run", "study.toml").out


def test_the_summary_suggests_overlap_where_workers_were_mostly_idle():
    def uneven(theta):
        calls.append(theta)
        time.sleep(1.1 * (len(calls) in (5, 9)))
        return disc(theta)

    calls = []
    with ThreadPoolExecutor(4) as pool:
        result = verify(uneven, BOX, budget=12, initial=4, batch=4, executor=pool)
    assert "With overlap switched on" in " ".join(result.summary["warnings"])


def test_learning_stops_at_the_target_error_and_goes_on_for_a_lower_one(safeset):
    first = verify(disc, BOX, budget=500, target_error=0.05, log="run.h5").summary
    assert first["queries"] < 100 and first["expected_error"] <= 0.05
    second = verify(disc, BOX, budget=500, target_error=0.025, log="run.h5", resume=True)
    assert first["queries"] < second.summary["queries"] < 200
    assert abs(second.summary["safe_fraction"] - 0.3927) < 0.025
    assert "met the target of 2.5%" in str(second)
    assert "every step" in safeset("replay", "run.h5").out
