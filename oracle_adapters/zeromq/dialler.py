"""The verifier's side for simulators that already listen, each on a REP socket."""

import math
import time

import zmq

from oracle_adapters.support.external.report import Malformed, read_report
from oracle_adapters.zeromq import protocol
from oracle_adapters.zeromq.job_queue import JobQueue, QueuedJob
from oracle_adapters.zeromq.notifier import Notifier
from oracle_adapters.zeromq.sockets import HANDSHAKE_FAILED, BrokerSettings, Context, Endpoint, Socket, WatchedSocket

_REST = 0.2
"""Seconds for which a simulator is passed over after a bad reply, so that another takes the job; doubled each time."""


class Dialler:
    def __init__(self, context: Context, settings: BrokerSettings, queue: JobQueue, notifier: Notifier) -> None:
        self._queue, self._notifier = queue, notifier
        self._lines = [_Link(context, endpoint, settings, queue, notifier) for endpoint in settings.connect]
        self._notice = f"Waiting for a simulator that listens on {' or '.join(map(str, settings.connect))}."

    def sockets(self) -> list[Socket]:
        return [socket for line in self._lines for socket in (line.dealer.socket, line.dealer.monitor)]

    def resize(self, workers: int) -> None:
        """Each endpoint is one worker."""

    def converse(self) -> None:
        for line in self._lines:
            line.listen()
        for line in sorted(self._lines, key=lambda line: line.faults):
            line.offer(others_are_up=any(other.is_up and other.faults < line.faults for other in self._lines))

    def tend(self) -> None:
        for line in self._lines:
            line.tend()
        self._notifier.waiting(self._queue.has_work and not any(line.is_up for line in self._lines), self._notice)

    def close(self) -> None:
        """The simulators were there before the run, and are left running."""
        for line in self._lines:
            line.dealer.close()


class _Link:
    """One simulator, with at most one job."""

    _entry: QueuedJob | None
    _broken: bool

    def __init__(
        self, context: Context, endpoint: Endpoint, settings: BrokerSettings, queue: JobQueue, notifier: Notifier
    ) -> None:
        self._context, self._endpoint, self._name = context, endpoint, str(endpoint)
        self._settings, self._queue, self._notifier = settings, queue, notifier
        self.faults = 0
        self._delivered: QueuedJob | None = None
        self._rests_until = 0.0
        self._dial()

    @property
    def is_up(self) -> bool:
        return self._connected and not self._overdue

    def listen(self) -> None:
        while (frames := self.dealer.receive()) is not None:
            self._hear(frames)
        for event, _ in self.dealer.events():
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED and not self._broken:
                self._connected = True
            elif event == zmq.EVENT_DISCONNECTED and not self._broken:
                # Its result may still be unread.
                self._connected, self._broken, self._deadline = False, True, time.monotonic() + 0.1
            elif event & HANDSHAKE_FAILED:
                self._notifier.complain(
                    f"The handshake with {self._name} failed. Is it a REP socket, with the same keys?"
                )

    def offer(self, *, others_are_up: bool) -> None:
        if not self._connected or self._entry is not None or (others_are_up and time.monotonic() < self._rests_until):
            return
        if self._delivered is not None and not self._delivered.recorded:
            return
        if (entry := self._queue.take()) is None:
            return
        if self.dealer.send([b"", protocol.encode("job", id=entry.id, **entry.fields)]):
            self._entry, self._deadline = entry, entry.deadline()
        else:
            self._queue.put_back(entry)

    def tend(self) -> None:
        if time.monotonic() < self._deadline:
            return
        if self._broken:
            if self._entry is not None:
                self._fault(f"{self._name} went away with a job.")
                self._queue.lost(self._entry, self._name, "went away without an answer.")
            # A new socket, as the old one would deliver what it has queued to whatever listens there next.
            self.dealer.close()
            self._dial()
        elif self._entry is not None:
            # It gets no job until it has answered, or that one's time would run out in the queue.
            self._queue.overran(self._entry, self._name)
            self._notifier.complain(
                f"{self._name} overran the timeout. It gets no job until it answers or is restarted."
            )
            self._overdue, self._deadline = True, math.inf

    def _dial(self) -> None:
        self.dealer = WatchedSocket(self._context, zmq.DEALER)
        self.dealer.connect(self._endpoint, self._settings.keys)
        self._connected = self._broken = self._overdue = False
        self._entry = None
        self._deadline = math.inf

    def _hear(self, frames: list[zmq.Frame]) -> None:
        entry, self._entry, self._overdue = self._entry, None, False
        if not self._broken:
            self._deadline = math.inf
        try:
            message = protocol.decode(protocol.unwrap(frames)[1])
            protocol.check(message, ("result",), self._settings.requirement)
            report = self._notifier.clean_report(read_report(message))
            self._delivered = self._queue.settle(message["id"], report, self._name) or self._delivered
        except Malformed as error:
            reason = self._notifier.clean(str(error))
            self._fault(f"A message from {self._name} was refused, as {reason}.")
            if entry is not None:
                self._queue.lost(entry, self._name, f"sent a message that was refused, as {reason}.")
            return
        if entry is not None and message["id"] != entry.id:
            self._fault(f"{self._name} answered with the id of another job.")
            self._queue.strayed(entry, self._name)
        else:
            self.faults = 0

    def _fault(self, text: str) -> None:
        self._notifier.complain(text)
        self._rests_until = time.monotonic() + _REST * 2 ** min(self.faults, 8)
        self.faults += 1
