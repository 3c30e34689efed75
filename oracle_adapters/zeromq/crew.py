"""The worker processes that the verifier starts itself, and starts again."""

import math
import os
import secrets
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import count

from oracle_adapters.command.line import CommandLine
from oracle_adapters.running.process import Process
from oracle_adapters.zeromq.protocol import TOKEN_VARIABLE
from oracle_adapters.zeromq.voice import Voice

FALSE_STARTS = 3
"""A place is given up after this many processes in a row have ended before their first job."""
FALSE_STARTS_ONCE_PROVEN = 12
"""The same, once the command is known to work."""
_TIME_TO_LEAVE = 5.0


@dataclass(eq=False)
class Member:
    """One process. Its token is its own, which is how a plain worker's messages are traced back to it."""

    name: str
    token: str
    process: Process
    due: float
    """When it is ended, unless it is in touch by then."""
    was_in_touch: bool = False
    had_a_job: bool = False
    was_told_to_stop: bool = False

    def in_touch(self) -> None:
        self.was_in_touch, self.due = True, math.inf

    def out_of_touch(self) -> None:
        self.was_in_touch, self.due = True, min(self.due, time.monotonic() + _TIME_TO_LEAVE)


@dataclass
class _Place:
    member: Member | None = None
    false_starts: int = 0
    next_start: float = 0


class Crew:
    def __init__(self, command: CommandLine, variables: Mapping[str, str], start_timeout: float, voice: Voice) -> None:
        self.command = command
        self.size = 1
        self.secret = secrets.token_hex(16)
        """How the token of every member begins."""
        self.last_trouble = ""
        self._words = [command.program(), *command.words[1:]]
        # Unbuffered, the last words of a Python worker are not lost with it.
        self._environment = {"PYTHONUNBUFFERED": "1", **os.environ, **variables}
        self._start_timeout, self._voice = start_timeout, voice
        self._places: list[_Place] = []
        self._members: dict[str, Member] = {}
        self._serials = count(1)
        self._proven = False
        voice.secrets.append(self.secret)

    @property
    def has_given_up(self) -> bool:
        return bool(self._places) and all(place.next_start == math.inf for place in self._places)

    def member(self, token: str) -> Member | None:
        return self._members.get(token)

    def fill(self) -> None:
        """Start a process in each empty place."""
        self._places += [_Place() for _ in range(self.size - len(self._places))]
        for number, place in enumerate(self._places, 1):
            if place.member is None and time.monotonic() >= place.next_start:
                token = f"{self.secret}-{next(self._serials)}"
                environment = self._environment | {TOKEN_VARIABLE: token}
                process = Process(self._words, environment=environment, folder=self.command.folder)
                due = time.monotonic() + self._start_timeout
                place.member = self._members[token] = Member(f"worker-{number}", token, process, due)

    def losses(self) -> Iterator[tuple[Member, str]]:
        """Clear away the members that have died or fallen silent. The text follows the member's name in a sentence."""
        for member in list(self._members.values()):
            if member.process.status() is not None:
                yield member, self.dismiss(member, member.process.fate())
            elif time.monotonic() > member.due and member.was_in_touch:
                yield member, self.dismiss(member, "stopped asking for work")
            elif time.monotonic() > member.due:
                cause = f"did not ask for work within the start_timeout of {self._start_timeout:g} s"
                yield member, self.dismiss(member, cause, for_good=not self._proven)

    def dismiss(self, member: Member, cause: str, *, for_good: bool = False) -> str:
        """End a member with its children, and free its place. Returns the cause, with the member's last output."""
        member.process.stop()
        del self._members[member.token]
        self._proven |= member.had_a_job or any(other.had_a_job for other in self._members.values())
        place = next(place for place in self._places if place.member is member)
        place.member, place.false_starts = None, 0 if member.had_a_job else place.false_starts + 1
        place.next_start = time.monotonic() + min(2, 0.2 * place.false_starts)
        if for_good or place.false_starts >= (FALSE_STARTS_ONCE_PROVEN if self._proven else FALSE_STARTS):
            place.next_start = math.inf
        output = self._voice.clean(member.process.last_words())
        self.last_trouble = f"{member.name} {cause}.{output}"
        if not self.has_given_up:
            future = "is given up" if place.next_start == math.inf else "is started again"
            self._voice.complain(f"{member.name} {cause}, and {future}.{output}", gist=f"{cause} {future} {output}")
        return f"{cause}.{output}"

    def close(self) -> None:
        """A member that was told to stop gets a moment to give back its licence and close its files."""
        deadline = time.monotonic() + _TIME_TO_LEAVE
        for member in sorted(self._members.values(), key=lambda member: member.was_told_to_stop):
            member.process.stop(grace=max(0, deadline - time.monotonic()) if member.was_told_to_stop else 0)
        self._members.clear()
