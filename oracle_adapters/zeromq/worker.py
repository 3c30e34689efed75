"""A worker in Python."""

import logging
import os
import socket
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, wait
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import zmq

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.errors import InputError, OracleError
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.parameter import Theta
from oracle_adapters.python.function import check_arguments
from oracle_adapters.support.external.report import MAX_BYTES, Malformed, Report, read_object
from oracle_adapters.support.inputs.sampled import received
from oracle_adapters.support.isolated import IsolatedOracle
from oracle_adapters.support.running.runner import explain
from oracle_adapters.zeromq import protocol
from oracle_adapters.zeromq.protocol import Message
from oracle_adapters.zeromq.sockets import HANDSHAKE_FAILED, Endpoint, Keys, WatchedSocket

_logger = logging.getLogger(__name__)

PATIENCE = 600.0
"""Seconds for which a worker waits for a verifier that has not started yet."""


def serve(
    model: Oracle | Callable[[Any], Any],
    endpoint: str | None = None,
    *,
    token: str | None = None,
    keys: str | os.PathLike[str] | None = None,
    name: str | None = None,
) -> None:
    """Answer a verifier's jobs until its run ends or it goes away.

    Args:
        model: an oracle, or a function of theta that returns a bool, ±1, an `Outcome`, or a dict of signals
            and values. Theta holds each of the study's inputs as a function of time.
        endpoint: where the verifier listens; by default SAFESET_ENDPOINT.
        token: the verifier's; by default SAFESET_TOKEN.
        keys: a folder made by `safeset keys`; by default SAFESET_KEYS, if that is set.
        name: to whom the log credits the labels.

    Examples:
        A worker that the verifier starts finds the endpoint and the token in its environment.

        >>> import sys
        >>> from oracle_adapters import ZmqOracle
        >>> script = "from oracle_adapters import *; serve(lambda theta: Outcome(robustness=4 - theta['gain']))"
        >>> with ZmqOracle(command=[sys.executable, "-c", script]) as oracle:
        ...     oracle.evaluate({"gain": 2.5}).robustness
        1.5
    """
    if isinstance(model, Oracle):
        service = Service(model.evaluate, model.label_settings(), isinstance(model, IsolatedOracle))
    else:
        check_arguments(model, "theta")
        service = Service(model)
    service.offer(endpoint, token, keys, name)


@dataclass(frozen=True)
class Service:
    simulate: Callable[[Theta], Any]
    settings: Mapping[str, Any] = field(default_factory=dict)
    """The `label_settings` of the oracle behind `simulate`. A verifier with another requirement refuses the worker."""
    detached: bool = False
    """The model runs in another process, so it can be left in mid-simulation if the verifier goes."""
    doubts: Sequence[Diagnostic] = ()
    """Those about the model as a whole, which go with every result."""

    def offer(
        self, endpoint: str | None, token: str | None, keys: str | os.PathLike[str] | None, name: str | None
    ) -> None:
        address = Endpoint.parse(_setting(endpoint, "endpoint", protocol.ENDPOINT_VARIABLE))
        credentials: Message = {
            "token": _setting(token, "token", protocol.TOKEN_VARIABLE),
            "requirement": self.settings.get("requirement"),
        }
        folder = keys or os.environ.get(protocol.KEYS_VARIABLE)
        pair = Keys.load(Path(folder).expanduser(), "worker") if folder else None
        name = name or f"{socket.gethostname()}:{os.getpid()}"
        ready = protocol.encode("ready", protocol=protocol.VERSION, name=name, **credentials)
        with zmq.Context() as context, closing(WatchedSocket(context, zmq.REQ)) as watched:
            watched.connect(address, pair)
            _wait_for_the_verifier(watched, address)
            request: bytes | None = ready
            while request is not None and (reply := _exchange(watched, request)) is not None:
                match reply:
                    case {"type": "job", "id": job, "theta": dict(theta)}:
                        encode = partial(protocol.encode, "result", id=job, **credentials)
                        work = partial(self._result, encode, theta, reply.get("inputs") or {})
                        request = _unless_gone(watched, work) if self.detached else work()
                    case {"type": "wait"}:
                        request = ready
                    case {"type": "stop"}:
                        return
                    case {"type": "refused"}:
                        raise OracleError(f"the verifier at {address} says: {reply.get('reason')}")
                    case _:
                        raise OracleError(f"{address} does not speak version {protocol.VERSION} of safeset's protocol.")
        _logger.warning(f"The verifier at {address} has gone.")

    def _result(self, encode: Callable[..., bytes], theta: Theta, inputs: Mapping[str, Any]) -> bytes:
        try:
            # An oracle that declares an input itself makes it from theta.
            lacking = {name: each for name, each in inputs.items() if name not in self.settings.get("inputs", ())}
            given: Any = {**theta, **received(lacking)}
            report = Report.of(self.simulate(given))
            fields = replace(report, diagnostics=(*self.doubts, *report.diagnostics)).fields()
        except OracleError:
            raise  # this worker cannot run at all, so its job is better off with another
        except (Exception, SystemExit) as error:
            return encode(error=explain(error)[:100_000])
        if len(message := encode(**fields)) <= MAX_BYTES:
            return message
        if report.label is not None:
            return encode(**fields | {"trace": None})
        return encode(error=f"the trace takes more than {MAX_BYTES // 2**20} MiB as JSON, which is the limit.")


def _setting(given: str | None, name: str, variable: str) -> str:
    if not (value := given or os.environ.get(variable)):
        raise InputError(f"a worker needs the {name} that the verifier prints as it starts. Set {variable} to it.")
    return value


def _wait_for_the_verifier(watched: WatchedSocket, address: Endpoint) -> None:
    started, told, failures = time.monotonic(), False, 0
    while (waited := time.monotonic() - started) < PATIENCE:
        watched.monitor.poll(200)
        for event, _ in watched.events():
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                return
            failures += bool(event & HANDSHAKE_FAILED)
            # ZeroMQ tries again only after a failure without detail, which may be a tunnel with nothing behind it yet.
            if failures > 20 or event & HANDSHAKE_FAILED & ~zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL:
                raise OracleError(
                    f"the handshake with {address} failed. Is a verifier there, with the same keys or none?"
                )
        if waited > 2 and not told:
            _logger.warning(f"Waiting for a verifier on {address}.")
            told = True
    raise OracleError(f"no verifier listened on {address} within {PATIENCE:g} s.")


def _exchange(watched: WatchedSocket, request: bytes) -> Message | None:
    """The reply, or None if the verifier has gone."""
    gone = False
    if not watched.send([request]):
        return None
    while not gone:
        readable = dict(zmq.zmq_poll([(watched.socket, zmq.POLLIN), (watched.monitor, zmq.POLLIN)], 500))
        if watched.socket not in readable:
            gone = _has_gone(watched)
        # Its last reply may come in just behind the news that it has gone.
        if watched.socket in readable or (gone and watched.socket.poll(100)):
            try:
                return read_object(watched.socket.recv())
            except Malformed:
                return {}
    return None


def _unless_gone(watched: WatchedSocket, work: Callable[[], bytes]) -> bytes | None:
    """The work's result, or None as soon as the verifier has gone."""
    future: Future[bytes] = Future()

    def carry_out() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    # Not a pool's thread, for which the interpreter would wait at exit.
    threading.Thread(target=carry_out, daemon=True).start()
    while not wait([future], 0.2).done:
        if _has_gone(watched):
            return None
    return future.result()


def _has_gone(watched: WatchedSocket) -> bool:
    return any(event == zmq.EVENT_DISCONNECTED for event, _ in watched.events())
