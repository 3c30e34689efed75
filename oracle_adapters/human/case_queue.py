"""Shares the open cases among labellers' pages, and takes in what they say.

An answer, a correction, a test of one's own and an undo are all one `Change`: from the statement that the page believes
the log to hold, to another. So nobody overwrites what they have not seen, and a change may safely be sent twice.

The web server's threads hand changes in and wait. The run's thread checks each against the log and records it, and only
then is the labeller told that it was saved.
"""

import hashlib
import threading
import time
from collections import deque
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Annotated, Literal, TypeAlias

from pydantic import BaseModel, Field

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.parameter import spelled
from oracle_adapters.human.instructions import Instructions, answer_of, caution, verdict_of, withdrawal
from oracle_adapters.human.previews import Previews
from oracle_adapters.support.running.runner import UNASKED, Answer, Job, Outlook, RunOptions

GRACE = 4.0
"""Seconds in which the last answer can still be undone, before the run builds on it."""

_RELOAD = 5.0
"""Seconds for which a closed page keeps what it holds, in case it is only reloading."""

Text: TypeAlias = Annotated[str, Field(max_length=5000)]


class Statement(BaseModel):
    """What one person said of one case."""

    verdict: Literal[1, -1, 0]
    by: Text
    comment: Text = ""
    tested: dict[str, Text] = {}
    """The values that differ from those asked, as text. A new test of one's own has them all."""


class Change(BaseModel):
    page: Text
    ticket: Text
    """Names the change, so that a test that is sent again is told from one that was made again."""
    name: Text = ""
    """Whoever sends it. The statement that an undo restores may be another's."""
    key: Text = ""
    """The case's. It is empty for a new test of the labeller's own."""
    was: Statement | None = None
    now: Statement | None
    """None opens an asked case again, and drops a test of one's own."""
    accepted: Text = ""
    """The caution that the labeller has read, and has chosen to go on despite."""
    seen: float = 0
    """When the latest answer that the page had heard of was logged."""


@dataclass(frozen=True)
class Receipt:
    """If the change was neither saved nor refused, the labeller must first see `before` and the `caution`."""

    saved: bool = False
    refusal: str = ""
    caution: str = ""
    job: Job | None = None
    before: Statement | None = None
    after: Statement | None = None


class QueueClosed(Exception):
    """The run stopped before the change was recorded."""


class CaseQueue:
    def __init__(self, instructions: Instructions, options: RunOptions, previews: Previews, hold: float) -> None:
        self._instructions, self._options, self._previews, self._hold = instructions, options, previews, hold
        self._changed = threading.Condition()
        self._open: dict[int, Job] = {}
        self._logged: dict[int, tuple[Job, Answer]] = {}
        self._holds: dict[int, tuple[str, float]] = {}
        """For an open case: the page that shows it, and when others may have it."""
        self._busy: dict[str, float] = {}
        """For a page with an unsaved form: until when the run will not end without it."""
        self._inbox: deque[tuple[Change, Future[Receipt]]] = deque()
        self._receipts: dict[str, Receipt] = {}
        self._started, self._last_change = time.time(), -GRACE
        self.outlook, self.done, self.latest = Outlook(), 0, 0.0
        self.closed = False

    # The run's thread calls these.

    def offer(self, jobs: Sequence[Job]) -> None:
        with self._changed:
            self._open = {job.id: job for job in jobs}
            self._refresh()

    def gather(self) -> Iterator[Answer]:
        while self._open:
            yield from self._record_next()

    def settle(self) -> Iterator[Answer]:
        self.offer(())
        return self._last_changes()

    def close(self) -> None:
        with self._changed:
            self._refresh()
            self.closed = True
            for _, receipt in self._inbox:
                receipt.set_exception(QueueClosed())
            self._inbox.clear()

    # The web server's threads call these.

    def key(self, job: Job) -> str:
        """Names a case so that a page left over from another run cannot answer it."""
        return f"{job.id}-{hashlib.sha256(repr((self._options.run_id, job.theta)).encode()).hexdigest()[:12]}"

    def find(self, name: str) -> tuple[Job, Statement | None] | None:
        """The case with this key or id, and what the log says of it."""
        digits = name.partition("-")[0]
        number = int(digits) if digits.isdecimal() and len(digits) < 10 else UNASKED
        with self._changed:
            job, answer = (self._open[number], None) if number in self._open else self._logged.get(number, (None, None))
        return (job, _statement(job, answer)) if job and name in (digits, self.key(job)) else None

    def answered_by(self, name: str, most: int) -> list[tuple[Job, Statement | None]]:
        """The latest first."""
        with self._changed:
            found = [pair for pair in self._logged.values() if pair[1].by == name and pair[1].status != "dropped"]
        return [(job, _statement(job, answer)) for job, answer in reversed(found[-most:])]

    def attend(self, page: str, shown: Collection[int], active: bool) -> set[int]:
        """The open cases, among those that a page shows, that it holds. Work on the page renews its holds."""
        with self._changed:
            now = time.monotonic()
            for number in self._open.keys() & shown:
                # After a restart nobody holds the case, and the page that still shows it may go on.
                if number not in self._holds or (active and self._is_free_for(page, number)):
                    self._holds[number] = page, now + self._hold
            if not shown:
                self._busy.pop(page, None)
            elif active or page not in self._busy:
                self._busy[page] = now + self._hold
            return {number for number in shown if number in self._holds and self._holds[number][0] == page}

    def take(self, page: str, shown: Collection[int]) -> Job | None:
        """The first open case that the page does not show yet, and that no other page holds."""
        with self._changed:
            for number in sorted(self._open):
                if number not in shown and self._is_free_for(page, number) and not self.closed:
                    self._holds[number] = page, time.monotonic() + self._hold
                    return self._open[number]
        return None

    def leave(self, page: str) -> None:
        with self._changed:
            until = time.monotonic() + min(_RELOAD, self._hold)
            self._holds |= {number: (page, until) for number, hold in self._holds.items() if hold[0] == page}
            if page in self._busy:
                self._busy[page] = until

    def submit(self, change: Change) -> Receipt:
        """Wait until the change is on disk, or is known not to be."""
        receipt: Future[Receipt] = Future()
        with self._changed:
            if self.closed:
                raise QueueClosed
            self._inbox.append((change, receipt))
            self._changed.notify_all()
        return receipt.result()

    def _is_free_for(self, page: str, number: int) -> bool:
        holder, until = self._holds.get(number, (page, 0))
        return holder == page or until <= time.monotonic()

    def _refresh(self) -> None:
        self._logged = {job.id: (job, answer) for job, answer in self._options.revisable()}
        self._holds = {number: hold for number, hold in self._holds.items() if number in self._open}
        outlook, count = self._options.outlook(), len(self._open)
        self.outlook = Outlook(outlook.phase, max(outlook.least, count), max(outlook.most, count))
        self.done = sum(not job.volunteered for job, _ in self._logged.values())
        self.latest = max((answer.logged_at for _, answer in self._logged.values()), default=0)
        self._previews.prepare(list(self._open.values()))

    def _last_changes(self) -> Iterator[Answer]:
        """Where the run may be about to end, it waits for the forms that people are still filling in."""
        while not self._open:
            with self._changed:
                forms = () if self.outlook.least else self._busy.values()
                if not self._inbox and time.monotonic() > max([self._last_change + GRACE, *forms]):
                    return
            yield from self._record_next()

    def _record_next(self) -> Iterator[Answer]:
        with self._changed:
            # Windows delivers Ctrl-C only between waits.
            if not self._changed.wait_for(lambda: self._inbox, 0.2):
                return
            change, waiting = self._inbox[0]
        try:
            found = self._receipts.get(change.ticket) or self._check(change)
        except InputError as error:
            found = Receipt(refusal=str(error))
        if isinstance(found, Answer):
            yield found
            found = self._receipts[change.ticket] = self._recorded(change, found)
        self._inbox.popleft()
        waiting.set_result(found)

    def _check(self, change: Change) -> Answer | Receipt:
        """The answer to log, or else the reason not to. Raises InputError if the change can never be taken."""
        job, before, now = None, None, change.now
        if change.key:
            if (found := self.find(change.key)) is None:
                raise InputError("This case can no longer be answered or changed.")
            job, before = found
        if now is not None:
            tested = self._instructions.tested(now.tested, job.theta if job else None)
            trace = self._previews.finished_trace(job.id) if job and tested == job.theta else None
            by = now.by.strip() or self._instructions.labeller
            answer = answer_of(job.id if job else UNASKED, now.verdict, by, now.comment.strip(), trace, tested)
        elif job is not None:
            answer = withdrawal(job, change.name.strip() or self._instructions.labeller)
        else:
            raise InputError("A test of your own needs a verdict.")
        if logged := self._already_logged(job, answer, change.seen):
            return Receipt(True, job=logged, before=change.was, after=_statement(logged, answer))
        text = caution(job, answer, self._options)
        if before != change.was or text not in ("", change.accepted):
            return Receipt(caution=text, job=job, before=before)
        return answer

    def _already_logged(self, job: Job | None, answer: Answer, seen: float) -> Job | None:
        """A new test has its twin only if an earlier process logged it, and died before the page was told."""
        if job is not None:
            return job if self.find(str(job.id)) == (job, _statement(job, answer)) else None
        unheard = (pair for pair in self._logged.values() if seen < pair[1].logged_at < self._started)
        twins = (own for own, old in unheard if own.volunteered and _statement(own, old) == _statement(own, answer))
        return next(twins, None)

    def _recorded(self, change: Change, answer: Answer) -> Receipt:
        with self._changed:
            asked = self._open.pop(answer.id, None)
            if answer.status == "pending":
                asked = self._open[answer.id] = self._logged[answer.id][0]
                self._holds[answer.id] = change.page, time.monotonic() + self._hold
            self._last_change = time.monotonic()
            self._refresh()
            job, after = self.find(str(max(self._logged) if answer.id == UNASKED else answer.id)) or (asked, None)
        return Receipt(True, job=job, before=change.was, after=after)


def _statement(job: Job, answer: Answer | None) -> Statement | None:
    if answer is None or answer.status in ("pending", "dropped"):
        return None
    tested = {name: spelled(value) for name, value in (answer.tested or {}).items() if value != job.theta[name]}
    return Statement.model_construct(verdict=verdict_of(answer), by=answer.by, comment=answer.message, tested=tested)
