"""Numbers and lists in the words of a message."""

import math
import re
import shlex
import sys
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import groupby

from oracle_adapters.core.parameter import Parameter, spelled


def percent(share: float) -> str:
    """Three digits at most, and never 0% or 100% for what is not."""
    if 0.9995 <= share < 1:
        return "over 99.9%"
    return f"{float(f'{100 * share:.3g}'):g}%"


def exact_percent(share: float) -> str:
    """A risk or a confidence, which must not be rounded."""
    return f"{100 * share:.10g}%"


def with_interval(share: float, low: float, high: float) -> str:
    """Rounded outwards, so that the printed interval still holds."""
    digits = 1000 if high > 0.01 else 100_000
    span = f"{100 * math.floor(low * digits) / digits:g}% to {100 * math.ceil(high * digits) / digits:g}%"
    return f"{percent(share)} ({span})"


def timestamp(seconds: float) -> str:
    return "" if math.isnan(seconds) else datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count} {noun if count == 1 else plural or f'{noun}s'}"


def listed_ids(ids: Sequence[int]) -> str:
    return f"{'id' if len(ids) == 1 else 'ids'} {first_few([*map(str, ids)], 10)}"


def range_in_words(low: float | str, high: float | str, parameter: Parameter) -> str:
    if not parameter.is_ordered and low != high:
        return f"any of {parameter.extent}"
    ends = dict.fromkeys(spelled(end, ".12g") for end in (low, high))
    return f"{' to '.join(ends)} {parameter.unit}".rstrip()


def setting(table: str, key: str, value: object, *, in_a_study: bool) -> str:
    """As a study file writes it, or else as a keyword of `verify`."""
    keywords = {
        "validation": "validation={}",
        "guarantee": "guarantee_samples={}",
        "accept": 'accept={{"samples": {}}}',
    }
    if in_a_study:
        return f"{key} = {value} under [{table}]"
    return keywords[table].format(value) if key == "samples" else f"{key}={value}"


def command_for_any_shell(words: Sequence[str]) -> str:
    """Double quotes serve in sh, PowerShell and cmd.exe alike, unless a word has a sign that one of them expands."""

    def quoted(word: str) -> str:
        if re.fullmatch(r"[\w=./:+-]+", word):
            return word
        if re.search(r'["$`%!\\]', word) is None:
            return f'"{word}"'
        return '"{}"'.format(word.replace('"', '""')) if sys.platform == "win32" else shlex.quote(word)

    return " ".join(map(quoted, words))


def first_few(items: Sequence[str], most: int = 8) -> str:
    return ", ".join(items[:most]) + f" and {len(items) - most} more" * (len(items) > most)


def first_line(message: str) -> str:
    return message.partition("\n")[0][:300]


def id_ranges(ids: Sequence[int]) -> str:
    """All of them, with each run of neighbours as "3–7"."""
    runs = ([each for _, each in run] for _, run in groupby(enumerate(sorted(ids)), lambda pair: pair[1] - pair[0]))
    return ", ".join(f"{run[0]}–{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
