"""The verifier's side for workers that connect and pull their jobs."""

import hmac
import logging
import math
import secrets
import socket
import sys
import time
from collections import deque
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from itertools import count

import zmq
from zmq.auth.thread import ThreadAuthenticator

from oracle_adapters.core.errors import OracleError
from oracle_adapters.support.external.report import Malformed, read_report
from oracle_adapters.zeromq import protocol
from oracle_adapters.zeromq.job_queue import JobQueue, QueuedJob
from oracle_adapters.zeromq.notifier import Notifier
from oracle_adapters.zeromq.sockets import HANDSHAKE_FAILED, BrokerSettings, Context, Socket, WatchedSocket
from oracle_adapters.zeromq.supervisor import Supervisor, WorkerProcess

_logger = logging.getLogger(__name__)

HOLD = 1.0
"""Seconds for which a request is held in case a job comes, so that idle workers neither spin nor lag."""
_LONGEST_SILENCE = 8.0
"""A worker whose result is not on disk by then is told to wait, or it would take the verifier for gone."""
_MESSAGES_A_TURN = 2000


@dataclass(eq=False)
class _Peer:
    name: str
    worker: WorkerProcess | None
    connection: int = -1
    envelope: list[bytes] = field(default_factory=list)
    asking: bool = False
    entry: QueuedJob | None = None
    delivered: QueuedJob | None = None
    """The last job that it has answered."""
    overdue: bool = False
    gone: bool = False
    deadline: float = math.inf
    """The end of its hold if it is asking, of its job's time if it has one, and else of the wait for its return."""


class Listener:
    def __init__(self, context: Context, settings: BrokerSettings, queue: JobQueue, notifier: Notifier) -> None:
        self._settings, self._queue, self._notifier = settings, queue, notifier
        self._token = settings.token or secrets.token_hex(16)
        notifier.secrets.append(self._token)
        self._peers: dict[bytes, _Peer] = {}
        self._asking: deque[_Peer] = deque()
        self._unacknowledged: list[_Peer] = []
        self._connections: dict[int, _Peer | None] = {}
        self._numbers = count(1)
        self._closing = False
        with ExitStack() as stack:
            if settings.keys is not None:
                # Without this, CURVE lets in anyone who knows the verifier's public key.
                gate = ThreadAuthenticator(context)
                gate.start()
                stack.callback(gate.stop)
                gate.configure_curve_callback(credentials_provider=settings.keys)
            self._router = WatchedSocket(context, zmq.ROUTER)
            stack.callback(self._router.close, 500)
            self._endpoint = self._router.bind(settings.endpoint, settings.keys)
            self._supervisor = self._hire()
            self._stack = stack.pop_all()
        self._invitation = self._invite()
        if settings.invites:
            _logger.warning(f"Listening on {self._endpoint}. To add a worker:\n  {self._invitation}")

    def sockets(self) -> list[Socket]:
        return [self._router.socket, self._router.monitor]

    def resize(self, workers: int) -> None:
        if self._supervisor is not None:
            self._supervisor.size = workers

    def converse(self) -> None:
        for _ in range(_MESSAGES_A_TURN):
            frames = self._router.receive()
            self._follow_connections()
            if frames is not None:
                self._hear(frames)
            self._hand_out()
            if frames is None:
                return

    def tend(self) -> None:
        if self._supervisor is not None:
            for worker, cause in self._supervisor.losses():
                self._drop_peers_of(worker, cause)
            if self._queue.has_work:
                self._supervisor.fill()
        now = time.monotonic()
        for peer in [peer for peer in self._peers.values() if now > peer.deadline]:
            if peer.deadline < now:  # not dropped meanwhile, with another of its process
                self._expire(peer)
        self._hand_out()
        self._say_what_is_missing()

    def close(self) -> None:
        """Tell the idle workers to stop, those too that are between a "wait" and their next request."""
        self._closing = True
        with self._stack:
            try:
                deadline = time.monotonic() + 2 * HOLD
                self.converse()
                while time.monotonic() < deadline and any(map(_is_about_to_ask, self._peers.values())):
                    self._router.socket.poll(20)
                    self.converse()
            finally:
                if self._supervisor is not None:
                    self._supervisor.close()

    def _hire(self) -> Supervisor | None:
        if self._settings.command is None:
            return None
        variables = {
            protocol.ENDPOINT_VARIABLE: str(self._endpoint.from_here),
            protocol.KEYS_VARIABLE: str(self._settings.keys.folder) if self._settings.keys else "",
        }
        return Supervisor(self._settings.command, variables, self._settings.start_timeout, self._notifier)

    def _invite(self) -> str:
        command = f"safeset worker {self._endpoint.from_afar(socket.gethostname())} STUDY"
        command += " --keys DIR" if self._settings.keys else ""
        token = "<the token that you set>" if self._settings.token else self._token
        if sys.platform == "win32":
            return f'$env:{protocol.TOKEN_VARIABLE}="{token}"; {command}'
        return f"{protocol.TOKEN_VARIABLE}={token} {command}"

    def _follow_connections(self) -> None:
        for event, connection in self._router.events():
            if event == zmq.EVENT_ACCEPTED:
                self._connections[connection] = None
            elif event == zmq.EVENT_DISCONNECTED:
                if peer := self._connections.pop(connection, None):
                    self._mark_gone(peer)
            elif event & HANDSHAKE_FAILED and self._settings.keys:
                self._notifier.complain("A connection failed its handshake. A worker needs the study's keys.")

    def _hear(self, frames: list[zmq.Frame]) -> None:
        envelope, body = protocol.unwrap(frames)
        worker = None
        try:
            message = protocol.decode(body)
            worker = self._authenticate(message.get("token"))
            protocol.check(message, ("ready", "result"), self._settings.requirement)
            report = read_report(message) if message["type"] == "result" else None
        except Malformed as error:
            self._refuse(envelope, worker, self._notifier.clean(str(error)))
            return
        peer = self._peers.get(envelope[0]) or self._admit(envelope[0], message, worker)
        if report is not None:
            last_words = partial(self._last_words, peer.worker)
            settled = self._queue.settle(message["id"], self._notifier.clean_report(report), peer.name, last_words)
            peer.delivered = settled or peer.delivered
        if peer.entry is not None and (report is None or message["id"] != peer.entry.id):
            self._queue.strayed(peer.entry, peer.name)
        peer.envelope, peer.entry, peer.overdue, peer.gone = envelope, None, False, False
        peer.asking, peer.deadline = True, time.monotonic() + _LONGEST_SILENCE
        self._unacknowledged.append(peer)
        self._place(peer, int(frames[-1].get(zmq.SRCFD)))

    def _last_words(self, worker: WorkerProcess | None) -> str:
        return self._notifier.clean(worker.process.last_words()) if worker else ""

    def _authenticate(self, token: object) -> WorkerProcess | None:
        """The started process that the token belongs to, if any."""
        if isinstance(token, str):
            if _same(token, self._token):
                return None
            if self._supervisor is not None and _same(token.rpartition("-")[0], self._supervisor.secret):
                return self._supervisor.worker(token)
        raise Malformed(f'its "token" is wrong or missing. Set {protocol.TOKEN_VARIABLE} to the token of the run')

    def _admit(self, identity: bytes, message: protocol.Message, worker: WorkerProcess | None) -> _Peer:
        name = message.get("name")
        if not isinstance(name, str) or not name.strip():
            name = worker.name if worker else f"guest-{next(self._numbers)}"
        printable = "".join(filter(str.isprintable, self._notifier.clean(name[:1000])))
        self._peers[identity] = peer = _Peer(printable[:100], worker)
        if worker is not None:
            worker.in_touch()
        return peer

    def _place(self, peer: _Peer, connection: int) -> None:
        """Tie a peer to its connection. A message may be read after that has closed, and its number is used again."""
        if self._connections.get(peer.connection) is peer:
            self._connections[peer.connection] = None
        peer.connection = connection
        if connection not in self._connections:
            self._mark_gone(peer)
            return
        if earlier := self._connections[connection]:
            self._mark_gone(earlier)
        self._connections[connection] = peer

    def _mark_gone(self, peer: _Peer) -> None:
        if peer.asking:
            self._tell(peer, protocol.encode("wait"))
        # Its result may still be unread; and a started process is about to exit, which tells more than this does.
        peer.gone, peer.deadline = True, time.monotonic() + (2 if peer.worker else 0.1)

    def _refuse(self, envelope: list[bytes], worker: WorkerProcess | None, reason: str) -> None:
        self._router.send([*envelope, protocol.encode("refused", reason=f"The message was refused, as {reason}.")])
        peer = self._peers.get(envelope[0])
        sender = peer or worker
        self._notifier.complain(f"A message from {sender.name if sender else 'a worker'} was refused, as {reason}.")
        if peer is not None:
            self._drop(peer, f"sent a message that was refused, as {reason}.")
        elif worker is not None and not self._peers_of(worker):
            worker.out_of_touch()

    def _acknowledge(self) -> None:
        """Let those workers have a reply whose last result is on disk."""
        held, self._unacknowledged = self._unacknowledged, []
        for peer in (peer for peer in held if peer.asking):
            if peer.delivered is None or peer.delivered.recorded or self._closing:
                peer.deadline = min(peer.deadline, time.monotonic() + HOLD)
                self._asking.append(peer)
            else:
                self._unacknowledged.append(peer)

    def _hand_out(self) -> None:
        self._acknowledge()
        while self._asking:
            peer = self._asking[0]
            if peer.asking and self._closing:
                self._tell(peer, protocol.encode("stop"))
                peer.gone = True
                if peer.worker is not None:
                    peer.worker.was_told_to_stop = True
            elif peer.asking and (peer.delivered is None or peer.delivered.recorded):
                if (entry := self._queue.take()) is None:
                    return
                if peer.worker is not None and peer.worker.had_a_job:
                    peer.worker.process.forget_output()
                self._tell(peer, protocol.encode("job", id=entry.id, **entry.fields))
                peer.entry, peer.deadline = entry, entry.deadline()
                if peer.worker is not None:
                    peer.worker.had_a_job = True
            self._asking.popleft()

    def _expire(self, peer: _Peer) -> None:
        if peer.asking:
            self._tell(peer, protocol.encode("wait"))
            peer.deadline = time.monotonic() + self._settings.start_timeout
        elif peer.gone or peer.entry is None:
            if peer.entry is not None:
                self._notifier.complain(f"{peer.name} left with a job.")
            self._drop(peer, "left without an answer.")
        elif peer.worker is not None and self._supervisor is not None:
            self._supervisor.dismiss(peer.worker, f"overran the timeout of {peer.entry.timeout:g} s")
            self._queue.overran(peer.entry, peer.name, self._last_words(peer.worker))
            self._drop_peers_of(peer.worker, "was ended for another job's timeout.")
        else:
            self._queue.overran(peer.entry, peer.name)
            peer.overdue, peer.deadline = True, math.inf

    def _peers_of(self, worker: WorkerProcess) -> list[_Peer]:
        return [peer for peer in self._peers.values() if peer.worker is worker]

    def _drop_peers_of(self, worker: WorkerProcess, cause: str) -> None:
        for peer in self._peers_of(worker):
            self._drop(peer, cause)

    def _drop(self, peer: _Peer, cause: str) -> None:
        del self._peers[peer.envelope[0]]
        peer.asking, peer.deadline = False, math.inf
        if peer.entry is not None:
            self._queue.lost(peer.entry, peer.name, cause)
        if peer.worker is not None and not self._peers_of(peer.worker):
            peer.worker.out_of_touch()

    def _say_what_is_missing(self) -> None:
        alone = self._queue.has_work and all(peer.overdue for peer in self._peers.values())
        if self._supervisor is None:
            self._notifier.waiting(alone, f"Waiting for a worker on {self._endpoint}. Start one:\n  {self._invitation}")
        elif alone and self._supervisor.has_given_up:
            raise OracleError(
                self._notifier.clean(
                    f"the workers of `{self._supervisor.command}` do not start: {self._supervisor.last_trouble}"
                )
            )
        else:
            text = self._notifier.clean(f"Waiting for `{self._supervisor.command}` to start and ask for work.")
            self._notifier.waiting(alone, text, after=3)

    def _tell(self, peer: _Peer, message: bytes) -> None:
        peer.asking = False
        self._router.send([*peer.envelope, message])


def _is_about_to_ask(peer: _Peer) -> bool:
    return not peer.gone and peer.entry is None


def _same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), secret.encode(errors="replace"))
