import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from oracle_adapters import InputError, OracleError, ZmqOracle
from oracle_adapters.support.external.report import MAX_BYTES
from oracle_adapters.zeromq.job_queue import STRAYS, TRIES
from verifier import verify


def labels(answers):
    return [answer.outcome and answer.outcome.label for answer in answers.result(60)]


def test_a_worker_pulls_jobs_waits_between_batches_and_is_told_to_stop(verifier, hand, in_background):
    run = verifier("always x <= 1")
    worker = hand(run.endpoint)
    assert worker.ready(name="rig-2") == {"type": "wait"}
    answers = run.ask(0.1, 3, 1 / 3)
    first = worker.job()
    assert first == {"type": "job", "id": first["id"], "theta": {"a": 0.1}}
    third = worker.result(worker.result(first, label=-1), robustness=0.25)
    assert third["theta"] == {"a": 1 / 3}
    assert worker.result(third, trace={"time": [0, 1], "x": [0, 1.5]}) == {"type": "wait"}
    found = [(answer.outcome.label, answer.outcome.robustness, answer.by) for answer in answers.result(60)]
    assert found == [(-1, None, "rig-2"), (1, 0.25, "rig-2"), (-1, -0.5, "rig-2")]
    in_background(run.oracle.close)
    while (reply := worker.ready()) == {"type": "wait"}:
        pass
    assert reply == {"type": "stop"}


def test_with_no_worker_the_run_shows_the_command_that_starts_one(verifier, hand, eventually):
    run = verifier(token=None)
    answers = run.ask(0)
    notice = eventually(lambda: [note for note in run.notes if note.startswith("Waiting for a worker")])[0]
    assert f"safeset worker {run.endpoint} STUDY" in notice and run.endpoint.startswith("tcp://127.0.0.1:")
    token = notice.partition("SAFESET_TOKEN=")[2].split()[0].strip('";')
    worker = hand(run.endpoint)
    worker.last_result(worker.job(token=token), token=token, label=1)
    assert labels(answers) == [1]


def test_bad_messages_are_refused_with_a_reason_and_the_run_goes_on(verifier, hand):
    run = verifier("always x <= 1")
    answers = run.ask(0)
    worker = hand(run.endpoint)
    for reply, reason in (
        (worker.raw(b""), "not JSON"),
        (worker.raw(b"\x80\x04K\x01."), "not JSON"),
        (worker.raw(b"[1]"), "not a JSON object"),
        (worker.raw(b"[" * 200_000), "nested too deep"),
        (worker.raw(b"{}", b"{}"), "2 frames"),
        (worker.raw(b" " * (MAX_BYTES + 1)), "limit of 64 MiB"),
        (worker.ready(token="wrong"), "token"),
        (worker.ready(token=None), "token"),
        (worker.ready(token="\ud800é"), "token"),
        (worker.ready(protocol=2), "version 1"),
        (worker.say(type="ready"), "version 1"),
        (worker.say(type=["job"]), '"type"'),
        (worker.say(type="result", id=17, label=1), '"id"'),
        (worker.ready(requirement="always x <= 2"), "another requirement"),
    ):
        assert reply["type"] == "refused" and reason in reply["reason"]
    job = worker.job()
    assert worker.result(job, token="wrong", label=1)["type"] == "refused"
    assert worker.result(job, label=0)["type"] == "refused"
    assert not answers.done()
    other = hand(run.endpoint)
    other.last_result(other.job(), label=-1)
    assert labels(answers) == [-1]
    assert any("was refused" in note for note in run.notes)


def test_a_repeated_or_unknown_result_lands_on_no_query(verifier, hand):
    run = verifier()
    answers = run.ask(0, 1)
    worker = hand(run.endpoint)
    first = worker.job()
    second = worker.result(first, label=-1)
    for stray in (first, {"id": "0"}, {"id": "1"}):
        assert worker.result(stray, label=1) == second
    worker.last_result(second, label=-1)
    assert labels(answers) == [-1, -1]


def test_a_result_after_the_timeout_is_dropped_and_its_worker_gets_the_next_job(verifier, hand):
    run = verifier(timeout=1.5)
    worker = hand(run.endpoint)
    early = run.ask(0)
    late = worker.job()
    assert early.result(60)[0].status == "timeout"
    answers = run.ask(1)
    worker.last_result(worker.job(worker.result(late, label=1)), label=-1)
    assert labels(answers) == [-1]


def test_a_result_from_an_earlier_run_on_the_same_port_is_dropped(verifier, hand, free_endpoint):
    endpoint = free_endpoint()
    before = verifier(endpoint=endpoint)
    abandoned = before.ask(0)
    stale = hand(endpoint).job()
    before.oracle.close()
    assert isinstance(abandoned.exception(60), OracleError)
    answers = verifier(endpoint=endpoint).ask(1)
    worker = hand(endpoint)
    worker.last_result(worker.job(worker.result(stale, label=1)), label=-1)
    assert labels(answers) == [-1]


@pytest.mark.parametrize(("leavers", "status"), [(TRIES - 1, "ok"), (TRIES, "error")])
def test_the_job_of_a_worker_that_leaves_goes_to_another_a_bounded_number_of_times(verifier, hand, leavers, status):
    run = verifier()
    answers = run.ask(0)
    for _ in range(leavers):
        worker = hand(run.endpoint)
        worker.job()
        worker.socket.close(0)
    if status == "ok":
        worker = hand(run.endpoint)
        worker.last_result(worker.job(), label=1)
    assert answers.result(60)[0].status == status


def test_a_worker_that_never_returns_its_id_fails_the_query(verifier, hand):
    run = verifier()
    answers = run.ask(0)
    worker = hand(run.endpoint)
    worker.job()
    for _ in range(STRAYS):
        worker.result({"id": "17"}, label=1)
    assert '"id"' in answers.result(60)[0].message


def test_the_token_is_kept_out_of_answers_notes_and_settings(verifier, hand):
    run = verifier()
    answers = run.ask(0)
    worker = hand(run.endpoint)
    job = worker.job(name=f"rig {run.token}")
    worker.result(job, label=run.token)
    worker.last_result(worker.job(name=run.token), error=f"could not log in with {run.token}")
    (answer,) = answers.result(60)
    assert answer.message == "could not log in with [secret]"
    assert run.token not in json.dumps([answer.by, run.notes, run.oracle.label_settings()])


def test_a_port_that_is_taken_is_named(verifier):
    endpoint = verifier().endpoint
    with pytest.raises(OracleError, match=f"{endpoint}.*another port"):
        verifier(endpoint=endpoint)


def test_an_executor_is_refused():
    with ThreadPoolExecutor() as pool, pytest.raises(InputError, match="no executor"):
        verify(ZmqOracle(), {"a": (0, 1)}, budget=5, executor=pool)
