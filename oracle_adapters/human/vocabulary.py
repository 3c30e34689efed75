"""The words in which a person may give a verdict."""

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, field

from oracle_adapters.core.errors import InputError
from oracle_adapters.support.tables import numerals
from oracle_adapters.support.tables.table import verdict_in

VERDICTS = {1: "safe", -1: "unsafe", 0: "can't tell"}

_JUDGEMENTS = {"safe", "unsafe", "pass", "passed", "fail", "failed", "ok", "nok"}
"""They judge the case. The other usual words, yes and true among them, answer the question."""
_PROMPT_KEYS = {"s": 1, "u": -1, "c": 0, "z": 0, "undo": 0, "q": 0, "quit": 0, "new": 0}
_LONGEST = 60


@dataclass(frozen=True)
class Vocabulary:
    named: Mapping[int, str] = field(default_factory=dict)
    """The study's own answer for +1 and for -1."""
    yes_is_safe: bool = True
    """The question is safeset's own."""

    def title(self, verdict: int) -> str:
        plain = VERDICTS[verdict]
        return plain if _fold(word := self.named.get(verdict, plain)) == plain else f"{word} ({plain})"

    def choices(self) -> str:
        return f"{self.title(1)}, {self.title(-1)} or {self.title(0)}"

    def knows(self, text: str) -> bool:
        """It reads as an answer, if perhaps an ambiguous one."""
        return self._own(text) is not None or verdict_in(text) is not None

    def verdict(self, text: str) -> int:
        """+1, -1, or 0 for "can't tell"."""
        if (own := self._own(text)) is not None:
            return own
        if (usual := verdict_in(text)) is None:
            raise InputError(f'"{text[:100]}" is not a verdict. Write {self.choices()}.')
        if not usual or _fold(text) in VERDICTS.values():
            return usual
        # If "no" is named as safe, then so are "n" and "false". If "fail" is, "pass" has lost its usual sense.
        alike = [
            verdict * sense * usual
            for verdict, word in self.named.items()
            if (sense := verdict_in(word)) and _sort(word) == _sort(text) and _fold(word) not in VERDICTS.values()
        ]
        if len(set(alike)) == 1 and (_sort(text) == "reply" or alike[0] == usual):
            return alike[0]
        if not alike and (_sort(text) != "reply" or self.yes_is_safe):
            return usual
        advice = ' Or say which is safe, under [oracle]: answers = { safe = "no", unsafe = "yes" }, or the reverse.'
        raise InputError(f'"{text}" could mean safe or unsafe. Write {self.choices()}.{"" if self.named else advice}')

    def _own(self, text: str) -> int | None:
        spellings = {verdict: (_fold(word), _fold(self.title(verdict))) for verdict, word in self.named.items()}
        return next((verdict for verdict, words in spellings.items() if _fold(text) in words), None)


def named_answers(answers: object) -> dict[int, str]:
    """Checks the study's `answers`."""
    if answers is None:
        return {}
    if not isinstance(answers, Mapping) or set(answers) != {"safe", "unsafe"}:
        raise InputError(
            f'answers must name both, as in {{ safe = "no", unsafe = "yes" }}, but is {reprlib.repr(answers)}.'
        )
    named = {1: answers["safe"], -1: answers["unsafe"]}
    for verdict, word in named.items():
        key = f"answers.{VERDICTS[verdict]}"
        if not (isinstance(word, str) and word.isprintable() and 0 < len(_fold(word)) <= _LONGEST):
            raise InputError(f"{key} must be text of 1 to {_LONGEST} characters, but is {reprlib.repr(word)}.")
        taken = _PROMPT_KEYS | {VERDICTS[-verdict]: -verdict}
        if taken.get(_fold(word), verdict) != verdict or verdict_in(word) == 0:
            raise InputError(f'{key} cannot be "{word}", which already means something else.')
    if _fold(named[1]) == _fold(named[-1]):
        raise InputError("the two answers must differ.")
    return {verdict: word.strip() for verdict, word in named.items()}


def _fold(text: str) -> str:
    return " ".join(numerals.tidy(text).casefold().split())


def _sort(word: str) -> str:
    return "judgement" if _fold(word) in _JUDGEMENTS else "number" if numerals.is_number(word) else "reply"
