"""Time stamps, as loggers and building simulators write them in place of seconds."""

import re
from datetime import UTC, date, datetime

import numpy as np

from oracle_adapters.core.requirements.axis import first_step
from oracle_adapters.core.trace import Signal

_DAY = 86_400
_CLOCK = re.compile(r"(?:(\d\d)/(\d\d)\s+)?(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))?")
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:.*)?")


def parse(cell: str) -> float | None:
    """Seconds since some midnight, for ISO 8601, "14:30:00", or EnergyPlus's "01/31  24:00:00". Otherwise None."""
    try:
        if _ISO.fullmatch(cell := cell.strip()):
            moment = datetime.fromisoformat(cell)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        if found := _CLOCK.fullmatch(cell):
            month, day, hours, minutes, seconds = found.groups()
            days = date(2001, int(month), int(day)).timetuple().tm_yday if month else 0  # any year without a leap day
            return days * _DAY + int(hours) * 3600 + int(minutes) * 60 + float(seconds or 0)
    except ValueError:
        pass
    return None


def elapsed(stamps: Signal) -> Signal:
    """Seconds from the first stamp; or from midnight, if the first stamp is one step after that."""
    since_midnight = stamps[0] % _DAY
    start = stamps[0] - since_midnight * (since_midnight <= first_step(stamps))
    return np.asarray(np.round(stamps - start, 6))
