"""Shares the open cases among labellers, and takes in their replies.

The web server's threads hand replies in and wait. The run's thread checks each against the log and records it, and only
then is the labeller told that it was saved.
"""

import hashlib
import threading
import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass

from oracle_adapters.core.errors import InputError
from oracle_adapters.human.instructions import Instructions, answer_of, verdict_of, withdrawal
from oracle_adapters.human.previews import Previews
from oracle_adapters.human.vocabulary import VERDICTS
from oracle_adapters.support.running.runner import UNASKED, Answer, Job, RunOptions

GRACE = 4.0
"""Seconds in which the last answer can still be undone, before the run builds on it."""

_RELOAD = 5.0


@dataclass(frozen=True)
class Submission:
    page: str
    key: str
    """Empty for a test of the labeller's own."""
    verdict: int | None
    """None undoes the answer, and shows the case to this page again."""
    was: int | None
    """The verdict that the page believes the case to have, so that nobody overwrites another's by accident."""
    by: str
    comment: str
    tested: Mapping[str, str]
    """The values that differ from those asked, as they were typed."""
    ticket: str = ""
    """Names a test of the labeller's own, so that one that is sent again is told from one that was made again."""


class QueueClosed(Exception):
    """The run stopped before the reply was recorded."""


class CaseQueue:
    def __init__(self, instructions: Instructions, options: RunOptions, previews: Previews, hold: float) -> None:
        self._instructions, self._options, self._previews, self._hold = instructions, options, previews, hold
        self._changed = threading.Condition()
        self._open: dict[int, Job] = {}
        self._answered: dict[int, tuple[Job, Answer]] = {}
        self._holds: dict[int, tuple[str, float]] = {}
        """For an open case: the page that shows it, and when others may have it."""
        self._inbox: deque[tuple[Submission, Future[str]]] = deque()
        self._tickets: set[str] = set()
        self._last_reply = -GRACE
        self.progress = (0, 0)
        self.closed = False

    def key(self, job: Job) -> str:
        """Names a case so that a page left over from another run cannot answer it."""
        return f"{job.id}-{hashlib.sha256(repr((self._options.run_id, job.theta)).encode()).hexdigest()[:12]}"

    def offer(self, jobs: Sequence[Job]) -> None:
        with self._changed:
            self._open = {job.id: job for job in jobs}
            self._refresh()

    def gather(self) -> Iterator[Answer]:
        while self._open:
            yield from self._record_next()

    def settle(self) -> Iterator[Answer]:
        with self._changed:
            self._refresh()
        return self._last_replies()

    def _last_replies(self) -> Iterator[Answer]:
        while not self._open and (self._inbox or time.monotonic() < self._last_reply + GRACE):
            yield from self._record_next()

    def close(self) -> None:
        with self._changed:
            self.closed = True
            self.progress = self._options.progress()
            for _, receipt in self._inbox:
                receipt.set_exception(QueueClosed())
            self._inbox.clear()
            self._changed.notify_all()

    def submit(self, reply: Submission) -> str:
        """Wait until the reply is on disk. Returns why it was refused, or nothing."""
        receipt: Future[str] = Future()
        with self._changed:
            if self.closed:
                raise QueueClosed
            self._inbox.append((reply, receipt))
            self._changed.notify_all()
        return receipt.result()

    def take(self, page: str, patience: float) -> Job | None:
        """The case that this page holds, or else the first that nobody holds."""
        deadline = time.monotonic() + patience
        with self._changed:
            while not self.closed:
                now = time.monotonic()
                free = (number for number in sorted(self._open) if self._holds.get(number, ("", now))[1] <= now)
                if (number := next(self._held_by(page), next(free, None))) is not None:
                    self._holds[number] = page, now + self._hold
                    return self._open[number]
                if now >= deadline:
                    break
                self._changed.wait(min(0.2, deadline - now))
        return None

    def holds(self, page: str, key: str, active: bool) -> bool:
        """Whether the page still has its case. Work on a case keeps it from going back to the queue."""
        with self._changed:
            number = next((number for number, job in self._open.items() if self.key(job) == key), None)
            # After a restart nobody holds it, and the page that still shows it may go on.
            if number is None or self._holds.get(number, (page,))[0] != page:
                return False
            if active or number not in self._holds:
                self._holds[number] = page, time.monotonic() + self._hold
            return True

    def leave(self, page: str) -> None:
        """Keep a closed page's case for a moment, in case it is only reloading."""
        with self._changed:
            for number in list(self._held_by(page)):
                self._holds[number] = page, time.monotonic() + min(_RELOAD, self._hold)

    def find(self, number: int) -> tuple[Job, Answer | None] | None:
        with self._changed:
            return (self._open[number], None) if number in self._open else self._answered.get(number)

    def answers_by(self, name: str) -> list[tuple[Job, Answer]]:
        """Those that can still be changed, the latest first."""
        with self._changed:
            return [(job, answer) for job, answer in reversed(self._answered.values()) if answer.by == name]

    def _held_by(self, page: str) -> Iterator[int]:
        return (number for number, (holder, _) in self._holds.items() if holder == page and number in self._open)

    def _refresh(self) -> None:
        self._answered = {job.id: (job, answer) for job, answer in self._options.revisable()}
        self._holds = {number: hold for number, hold in self._holds.items() if number in self._open}
        self.progress = self._options.progress()
        self._previews.prepare(list(self._open.values()))
        self._changed.notify_all()

    def _record_next(self) -> Iterator[Answer]:
        with self._changed:
            # Windows delivers Ctrl-C only between waits.
            if not self._changed.wait_for(lambda: self._inbox, 0.2):
                return
            reply, receipt = self._inbox[0]
        try:
            answer, refusal = self._validate(reply) if reply.key else self._validate_own(reply), ""
        except InputError as error:
            answer, refusal = None, str(error)
        if answer is not None:
            yield answer
            number = answer.id
            with self._changed:
                if answer.status == "pending":
                    self._open[number] = self._answered[number][0]
                    self._holds = {other: hold for other, hold in self._holds.items() if hold[0] != reply.page}
                    self._holds[number] = reply.page, time.monotonic() + self._hold
                else:
                    self._open.pop(number, None)
                self._last_reply = time.monotonic()
                self._refresh()
        self._inbox.popleft()
        receipt.set_result(refusal)

    def _validate(self, reply: Submission) -> Answer | None:
        """None if the log already says the same. Raises InputError if the reply cannot be taken."""
        number = int(reply.key.partition("-")[0])
        job, before = self.find(number) or (None, None)
        if job is None or self.key(job) != reply.key:
            raise InputError(f"Case {number} can no longer be answered or changed.")
        tested = self._instructions.tested(reply.tested, job.theta)
        if before is not None and job.volunteered and reply.verdict is None:
            return withdrawal(job, reply.by) if verdict_of(before) else None
        if before is None and reply.verdict is None:
            return None
        if before is not None:
            logged = verdict_of(before), before.by, before.message, before.tested or job.theta
            if logged == (reply.verdict, reply.by, reply.comment, tested):
                return None
            if verdict_of(before) != reply.was:
                raise _rivalry(before)
        trace = self._previews.finished_trace(number) if tested == job.theta else None
        return answer_of(number, reply.verdict, reply.by, reply.comment, trace, tested)

    def _validate_own(self, reply: Submission) -> Answer | None:
        tested = self._instructions.tested(reply.tested)
        if reply.ticket and reply.ticket in self._tickets:
            return None
        self._tickets.add(reply.ticket)
        return answer_of(UNASKED, reply.verdict, reply.by, reply.comment, tested=tested)


def _rivalry(before: Answer) -> InputError:
    return InputError(
        f"{before.by} has already called case {before.id} {VERDICTS[verdict_of(before)]}, so yours was not saved. To"
        " overrule it, open that case under “Earlier answers”."
    )
