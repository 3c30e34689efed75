"""The Van der Pol oscillator in reversed time: a stable origin inside an unstable limit cycle."""

from collections.abc import Mapping, Sequence


def rhs(t: float, x: Sequence[float], p: Mapping[str, float]) -> list[float]:
    """dx/dt. `x` follows the order of `states` in the study; `p` holds theta and the study's constants."""
    x1, x2 = x
    return [-x2, x1 + (x1 * x1 - 1) * x2]
