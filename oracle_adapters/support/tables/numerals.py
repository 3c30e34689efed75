"""Numbers as they are typed and displayed around the world, and the time stamps that loggers write for seconds."""

import re
from datetime import UTC, date, datetime

_GROUPING = re.compile(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}(?!\d))")
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = re.compile(r"[-+]?((\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?|(?a:nan|inf(inity)?))", re.IGNORECASE)
# Fortran writes 2.05D+01, and leaves the letter out before an exponent of three digits: 0.2050-101.
_FORTRAN = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d+$)|(?<=\d{4})(?=[-+][1-3]\d\d$)")
# East Asian keyboards type full-width digits and letters.
_AS_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {ord("−"): ord("-")}
_CLOCK = re.compile(r"(?:(\d\d)/(\d\d)\s+)?(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))?")
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:.*)?")

DAY = 86_400


def tidy(cell: str) -> str:
    text = cell.strip().removeprefix("'")
    if text.isascii() and " " not in text and "'" not in text:
        return text
    return _GROUPING.sub("", text.translate(_AS_ASCII))


def decimal_mark(cell: str) -> str | None:
    """The decimal mark that this cell proves. "1,234" proves none, as its comma may group thousands."""
    text = tidy(cell)
    if _AMBIGUOUS.fullmatch(text):
        return None
    marks = [mark for mark in ".," if text.count(mark) == 1 and parse(text, mark) is not None]
    return marks[0] if len(marks) == 1 else None


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    return bool(_PLAIN.fullmatch(cell)) or parse(cell, ".") is not None or parse(cell, ",") is not None


def is_ambiguous(cell: str) -> bool:
    return bool(_AMBIGUOUS.fullmatch(tidy(cell)))


def parse(cell: str, mark: str) -> float | None:
    """The cell's value where `mark` is the decimal mark, or None if it is not a number."""
    text = tidy(cell)
    group = "," if mark == "." else "."
    if group in text:
        if not re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{mark}\d*)?", text):
            return None
        text = text.replace(group, "")
    text = text.replace(mark, ".")
    if "." in text:
        text = _FORTRAN.sub("e", text)
    return float(text) if _PLAIN.fullmatch(text) else None


def time_stamp(cell: str) -> float | None:
    """Seconds since some midnight, for ISO 8601, "14:30:00", or EnergyPlus's "01/31  24:00:00". Otherwise None."""
    try:
        if _ISO.fullmatch(cell := cell.strip()):
            moment = datetime.fromisoformat(cell)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        if found := _CLOCK.fullmatch(cell):
            month, day, hours, minutes, seconds = found.groups()
            days = date(2001, int(month), int(day)).timetuple().tm_yday if month else 0  # any year without a leap day
            return days * DAY + int(hours) * 3600 + int(minutes) * 60 + float(seconds or 0)
    except ValueError:
        pass
    return None
