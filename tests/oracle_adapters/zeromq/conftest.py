import json
import socket
import sys
import threading
from concurrent.futures import Future
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pytest
import zmq

from oracle_adapters import ZmqOracle
from oracle_adapters.support.running.runner import Job, RunOptions

TOKEN = "the-test-s-own-token"


@pytest.fixture(autouse=True)
def no_inherited_settings(monkeypatch):
    for name in ("SAFESET_ENDPOINT", "SAFESET_TOKEN", "SAFESET_KEYS"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def free_endpoint():
    def find():
        with socket.create_server(("127.0.0.1", 0)) as probe:
            return f"tcp://127.0.0.1:{probe.getsockname()[1]}"

    return find


@pytest.fixture
def plain_worker():
    """plain_worker(code) is the command of a worker that runs `code` for each job."""
    return lambda code="": [sys.executable, str(Path(__file__).with_name("plain_worker.py")), code]


@pytest.fixture
def in_background():
    def launch(function, *arguments, **keywords):
        future = Future()

        def work():
            try:
                future.set_result(function(*arguments, **keywords))
            except BaseException as error:
                future.set_exception(error)

        threading.Thread(target=work, daemon=True).start()
        return future

    return launch


@pytest.fixture
def verifier(in_background, tmp_path, on_note):
    """verifier(...) opens a ZmqOracle for a run. `ask(1, 2)` is a future of the answers at a = 1 and a = 2."""
    with ExitStack() as stack:

        def open_oracle(requirement=None, *, workers=1, token=TOKEN, **settings):
            notes = []
            on_note(notes.append)
            oracle = ZmqOracle(requirement, token=token, folder=tmp_path, **settings)
            runner = stack.enter_context(oracle.open_runner(RunOptions(workers)))

            def ask(*values):
                jobs = [Job(number, {"a": value}) for number, value in enumerate(values)]
                return in_background(lambda: sorted(runner.answer(jobs), key=lambda answer: answer.id))

            endpoint = notes[0].split()[2].rstrip(".") if notes and "connect" not in settings else None
            return SimpleNamespace(oracle=oracle, ask=ask, notes=notes, endpoint=endpoint, token=token)

        yield open_oracle


@pytest.fixture
def context():
    context = zmq.Context()
    context.setsockopt(zmq.RCVTIMEO, 60_000)
    yield context
    context.destroy(0)


class Hand:
    """A REQ socket on which a test plays the worker, message by message."""

    def __init__(self, context, endpoint):
        self.socket = context.socket(zmq.REQ)
        self.socket.connect(endpoint)

    def raw(self, *frames):
        self.socket.send_multipart(frames)
        return self.socket.recv_json()

    def say(self, **fields):
        return self.raw(json.dumps({"token": TOKEN, **fields}).encode())

    def ready(self, **fields):
        return self.say(**{"type": "ready", "protocol": 1} | fields)

    def job(self, reply=None, **fields):
        while reply is None or reply["type"] == "wait":
            reply = self.ready(**fields)
        assert reply["type"] == "job", reply
        return reply

    def result(self, job, **fields):
        return self.say(type="result", id=job["id"], **fields)

    def last_result(self, job, **fields):
        self.socket.send_json({"type": "result", "token": TOKEN, "id": job["id"], **fields})


@pytest.fixture
def hand(context):
    return lambda endpoint: Hand(context, endpoint)
