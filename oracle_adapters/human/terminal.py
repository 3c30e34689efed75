"""Asks at a prompt. It writes to stderr, so that the run's result stays alone on stdout."""

import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.parameter import in_words
from oracle_adapters.core.text_files import without_controls
from oracle_adapters.core.trace import Signal
from oracle_adapters.human.instructions import (
    Instructions,
    answer_of,
    caution,
    outlook_in_words,
    verdict_of,
    withdrawal,
)
from oracle_adapters.human.previews import Preview, Previews
from oracle_adapters.support.running.runner import UNASKED, Answer, AwaitingLabels, Job, Runner, RunOptions

_KEYS = {"s": 1, "safe": 1, "u": -1, "unsafe": -1, "c": 0, "can't tell": 0, "?": 0}
_KEY = re.compile(r"(can't tell|\S+)\s*(.*)", re.IGNORECASE)
_CASE = re.compile(r"(?:(\d{1,9}|new)\s+)?(.*)", re.IGNORECASE)
_HELP = (
    "Type s for safe, u for unsafe or c for can't tell, then a comment if you like, and Enter.\n"
    'z undoes the last answer, "12 u" corrects case 12, and q stops for now.\n'
    '"s @ NAME=1.5" gives the value that was really tested, and "new u @ NAME=1.5 ..." adds a test of your own.'
)
_WIDTH = 48


class TerminalRunner(Runner):
    def __init__(self, instructions: Instructions, previews: Previews, options: RunOptions) -> None:
        self._instructions, self._previews, self._options = instructions, previews, options
        self._unsettled = False
        _say(f"Labelling as {instructions.labeller}. {_HELP}")

    def answer(self, jobs: Sequence[Job]) -> Iterator[Answer]:
        queue = list(jobs)
        while queue:
            self._previews.prepare(queue)
            self._show(queue[0])
            named = self._instructions.words.named
            answers = (
                f"[s] {self._instructions.words.title(1)}, [u] {self._instructions.words.title(-1)}"
                if named
                else "[s]afe, [u]nsafe"
            )
            line = _read(f"{answers}, [c]an't tell, {self._undo_in_words()}[q]uit: ")
            if line is None or line.lower() in ("q", "quit"):
                raise AwaitingLabels("Stopped. Every answer is saved.")
            yield from self._follow(line, queue)

    def settle(self) -> Iterator[Answer]:
        reopened: list[Job] = []
        while self._unsettled and not reopened and self._options.revisable():
            line = _read(f"\nThe run now builds on the answers so far. {self._undo_in_words()}Enter goes on: ")
            if not line or line.lower() in ("q", "quit"):
                break
            yield from self._follow(line, reopened)
        self._unsettled = bool(reopened)

    def _logged(self) -> dict[int, tuple[Job, Answer]]:
        return {job.id: (job, answer) for job, answer in self._options.revisable() if answer.status != "dropped"}

    @cached_property
    def _undoable(self) -> list[tuple[int, Answer | None]]:
        """The id of each case that this labeller has answered, the latest last, with the answer that it had before."""
        return [(job.id, None) for job, answer in self._logged().values() if answer.by == self._instructions.labeller]

    def _undo_in_words(self) -> str:
        if not self._undoable:
            return ""
        job, answer = self._logged()[self._undoable[-1][0]]
        what = f"your own test {job.id}" if job.volunteered else f"case {job.id}"
        return f"[z] undo {what} ({self._instructions.words.title(verdict_of(answer))}), "

    def _follow(self, line: str, queue: list[Job]) -> Iterator[Answer]:
        undoing, logged = line.lower() in ("z", "undo"), self._logged()
        try:
            job, answer = self._undoing() if undoing else self._interpret(line, queue)
        except InputError as error:
            _say(str(error))
            return
        if text := caution(job, answer, self._options):
            choice = _read(f'{text}\nType "save" to go on all the same, or Enter to go back: ')
            if (choice or "").lower() != "save":
                _say("Nothing was saved.")
                return
        yield answer
        if job is None:
            job = self._logged()[max(self._logged())][0]
            _say(f"Your own test at {in_words(job.theta)} is added.")
        elif queue and job == queue[0]:
            queue.pop(0)
        elif answer.status == "pending":
            queue.insert(0, job)
        elif answer.status == "dropped":
            _say(f"Your own test at {in_words(job.theta)} is taken back.")
        else:
            _say(f"Case {job.id} is now {self._instructions.words.title(verdict_of(answer))}.")
        self._unsettled = True
        if undoing:
            self._undoable.pop()
        elif job.id in self._logged():
            self._undoable.append((job.id, logged[job.id][1] if job.id in logged else None))

    def _undoing(self) -> tuple[Job, Answer]:
        """To undo a correction is to let the answer before it stand again, under its own author's name."""
        if not self._undoable:
            raise InputError("There is no answer that can still be undone.")
        number, before = self._undoable[-1]
        job = self._logged()[number][0]
        if before is None:
            return job, withdrawal(job, self._instructions.labeller)
        return job, replace(before, tested=before.tested or job.theta)

    def _interpret(self, line: str, queue: list[Job]) -> tuple[Job | None, Answer]:
        """A test of one's own has no job. Raises InputError, with what to type instead, if the line is no answer."""
        case, said = "", line
        if self._split(line) is None and (parts := _CASE.fullmatch(line)):
            case, said = parts.groups("")
        if (split := self._split(said)) is None or not (case or queue):
            raise InputError(_HELP)
        word, (typed, comment) = split[0], self._values(split[1])
        verdict = _KEYS[word.lower()] if word.lower() in _KEYS else self._instructions.words.verdict(word)
        by, earlier = self._instructions.labeller, self._logged()
        if case.lower() == "new":
            return None, answer_of(UNASKED, verdict, by, comment, tested=self._instructions.tested(typed))
        if not case or (queue and int(case) == queue[0].id):
            job, tested = queue[0], self._instructions.tested(typed, queue[0].theta)
            trace = self._previews.finished_trace(job.id) if tested == job.theta else None
            return job, answer_of(job.id, verdict, by, comment, trace, tested if typed else None)
        if int(case) not in earlier:
            raise InputError(f"Case {int(case)} has no answer that can still be changed.")
        job, answer = earlier[int(case)]
        tested = self._instructions.tested(typed, answer.tested or job.theta)
        return job, answer_of(job.id, verdict, by, comment, tested=tested)

    def _split(self, said: str) -> tuple[str, str] | None:
        """The answer, and what follows it. After any word but a key, it takes a mark: "no idea" is not a no."""
        ends = [len(said), *(mark.start() for mark in reversed(list(re.finditer("[@:,]", said[:200]))))]
        for end in ends:
            if self._instructions.words.knows(said[:end]):
                return said[:end].strip(), said[end:].lstrip(":, ")
        key = _KEY.fullmatch(said)
        return (key[1], key[2]) if key and key[1].lower() in _KEYS else None

    def _values(self, rest: str) -> tuple[dict[str, str], str]:
        """The values after an @, and the comment after those."""
        names = "|".join([*(re.escape(parameter.name) for parameter in self._instructions.parameters), r"[^\s=]+"])
        choices = {text for each in self._instructions.parameters for text in each.texts}
        spaced = "".join(f"{re.escape(text)}(?![^\\s,;:])|" for text in sorted(choices, key=len)[::-1] if " " in text)
        typed, end = {}, 1
        while rest.startswith("@") and (pair := re.compile(rf"\s*({names})\s*=\s*((?i:{spaced}\S*))").match(rest, end)):
            if pair[1] in typed:
                raise InputError(f"{pair[1]} is given twice.")
            typed[pair[1]], end = pair[2].rstrip(",;:"), pair.end()
        comment = rest[end:].strip() if typed else rest
        # Taken for a comment, a tested value would leave the label at a point that was never tested.
        known = "|".join(re.escape(parameter.name) for parameter in self._instructions.parameters)
        is_cut = typed and rest[end - 1].isdigit() and re.match(r"[\d*/^]|[eE][-+]?\d", comment)
        if is_cut or re.search(rf"(?<!\w)({known})\s*=", comment, re.IGNORECASE):
            raise InputError(
                f'"{comment}" could be a tested value or a comment. Write the values first, with no space in a number,'
                ' as in "s @ NAME=1500, a comment".'
            )
        return typed, comment

    def _show(self, job: Job) -> None:
        left = outlook_in_words(self._options.outlook())
        lines = [f"\nCase {job.id}" + (f" ({left})" if left else "")]
        readings = self._instructions.readings(job.theta)
        texts = [f"{reading.name} = {reading.value} {reading.unit}" for reading in readings]
        for reading, text in zip(readings, texts, strict=True):
            place = ""
            if reading.position is not None:
                mark = round(reading.position * 20)
                place = f"{reading.low} |{'-' * mark}o{'-' * (20 - mark)}| {reading.high}"
            lines.append(f"  {text:{max(map(len, texts))}}  {place}".rstrip())
        _say("\n".join([*lines, *_sketch(self._previews.get(job)), self._instructions.question]))


def _say(text: str) -> None:
    """The dialogue is no diagnostic: it must reach the labeller, wherever logging is sent."""
    print(without_controls(text), file=sys.stderr, flush=True)


def _read(prompt: str) -> str | None:
    print(prompt, end="", file=sys.stderr, flush=True)
    line = sys.stdin.readline()
    return line.strip() if line else None


def _sketch(preview: Preview) -> list[str]:
    if preview.problem:
        return [f"  The preview failed: {preview.problem}"]
    if preview.picture:
        return ["  The preview is an image, which only the browser shows."]
    trace = preview.trace or {}
    return [f"  {_sparkline(trace['time'], values)}  {name}" for name, values in trace.items() if name != "time"]


def _sparkline(time: Signal, values: Signal) -> str:
    """Each column shows its sample that lies furthest from the median, so that no spike is lost."""
    finite = np.abs(values) < 1e300
    if not finite.any():
        return "no finite value"
    time, values = time[finite], values[finite]
    low, high, middle = values.min(), values.max(), np.median(values)
    columns = np.minimum((time - time[0]) / (time[-1] - time[0] or 1) * _WIDTH, _WIDTH - 1).astype(int)
    heights = np.interp(np.arange(_WIDTH), columns, values)
    for column in np.unique(columns):
        heights[column] = max(values[columns == column], key=lambda value: abs(value - middle))
    bars = "".join("▁▂▃▄▅▆▇█"[round(7 * (height - low) / (high - low or 1))] for height in heights)
    return f"{bars}  {low:.4g} to {high:.4g}" + ("" if finite.all() else ", and not finite")
