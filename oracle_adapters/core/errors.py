"""The errors that users see, sorted by who has to act."""

from collections.abc import Iterable
from difflib import get_close_matches


class SafesetError(Exception):
    """An error whose message is written for the user, and needs no traceback.

    Examples:
        >>> from oracle_adapters import Requirement
        >>> try:
        ...     Requirement("always[0, 40")
        ... except SafesetError as error:
        ...     type(error).__name__
        'InputError'
    """


class InputError(SafesetError, ValueError):
    """The study, an argument, a file or a returned value is wrong. It stops a run; the command exits with 2.

    Examples:
        >>> from oracle_adapters import Outcome
        >>> Outcome()
        Traceback (most recent call last):
        oracle_adapters.core.errors.InputError: an Outcome needs a label or a robustness, but got neither.
    """


class OracleError(SafesetError, RuntimeError):
    """The oracle cannot run at all. It stops a run; the command exits with 3.

    Examples:
        >>> from oracle_adapters import CommandOracle
        >>> CommandOracle(["no-such-solver"]).label({"gain": 2.0})
        Traceback (most recent call last):
        oracle_adapters.core.errors.OracleError: "no-such-solver" could not be started: it is not on the PATH.
    """


class SimulationError(SafesetError, RuntimeError):
    """One query gave no verdict. A run logs it as a failure and follows `on_failure`.

    Examples:
        >>> import sys
        >>> from oracle_adapters import CommandOracle
        >>> CommandOracle([sys.executable, "-c", "raise SystemExit(7)"]).label({"gain": 2.0})
        Traceback (most recent call last):
        oracle_adapters.core.errors.SimulationError: the program exited with status 7.
    """


class SimulationTimeout(SimulationError):
    """One query overran its time limit."""


class UndecidedError(SimulationError):
    """The trace neither meets nor violates the requirement."""


class MissingValue(SimulationError):
    """The results lack a number that the requirement reads. It fails that one query, as others may have it."""


class SpoiledProcessError(SimulationError):
    """A failure for which the process may be to blame, not theta: it is worth one more try in a new process."""


def suggest(name: str, known: Iterable[str]) -> str:
    """Return ' Did you mean "x"?' for the nearest known name, or nothing if none is near."""
    folded = {candidate.casefold(): candidate for candidate in known}
    nearest = get_close_matches(name.casefold(), folded, n=1, cutoff=0.5)
    return f' Did you mean "{folded[nearest[0]]}"?' if nearest else ""
