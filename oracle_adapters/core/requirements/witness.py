"""The comparison and the moment that a formula's robustness comes from, to show a reader why it failed."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from oracle_adapters.core.requirements.monitor import Monitor
from oracle_adapters.core.requirements.syntax import (
    OPERATORS,
    Call,
    Comparison,
    Name,
    Neighbour,
    Node,
    Not,
    Number,
    Shifted,
    Temporal,
    Value,
    calculate,
)
from oracle_adapters.core.trace import Signal


@dataclass(frozen=True, eq=False)
class Witness:
    term: str
    values: Signal
    limits: Signal
    """What the term is compared with, at each sample."""
    sample: int
    window: tuple[float, float] | None
    """That of the innermost temporal operator."""


def find_witness(
    formula: Node, monitor: Monitor, values: Mapping[str, Value], lengths: Mapping[str, float], time: Signal
) -> Witness | None:
    """None if the robustness comes from no comparison, as with a boolean signal."""
    node, sample, window, negated = formula, 0, None, False
    while not isinstance(node, Comparison):
        robustness = monitor.upper_robustness(node, negated)[sample]
        candidates = np.array([sample])
        if isinstance(node, Not):
            robustness, negated = -robustness, not negated
        elif isinstance(node, Neighbour):
            candidates = np.clip(candidates + node.step, 0, len(time) - 1)
        elif isinstance(node, Temporal):
            start, end = (time[sample] + (-1 if node.past else 1) * (each or 0) for each in node.window.ends(lengths))
            window = min(start, end), max(start, end)
            # The left side of `until` counts from now on, and not only in the window.
            low, high = sorted([time[sample] if len(node.children) > 1 else start, end])
            slack = 1e-6 * (time[-1] - time[0])
            candidates = np.flatnonzero((time >= low - slack) & (time <= high + slack))
        for child in node.children:
            if isinstance(child, Name) or not len(candidates):
                return None
            if len(found := candidates[monitor.upper_robustness(child, negated)[candidates] == robustness]):
                node, sample = child, int(found[0])
                break
        else:
            return None
    with np.errstate(all="ignore"):
        sides = [(side, np.broadcast_to(calculate(side, values), time.shape)) for side in node.children]
    (term, signal), (_, limits) = sides[::-1] if (sides[0][1] == sides[0][1][0]).all() else sides
    return Witness(_spelled(term), signal, limits, sample, window)


def _spelled(term: Node, *, nested: bool = False) -> str:
    if isinstance(term, Number | Name):
        return f"{term.value:g}" if isinstance(term, Number) else term.name
    if isinstance(term, Call) and term.function in OPERATORS:
        parts = [_spelled(child, nested=True) for child in term.children]
        text = f"-{parts[0]}" if term.function == "negative" else f" {term.function} ".join(parts)
        return f"({text})" if nested else text
    name = term.function if isinstance(term, Call) else ""
    if isinstance(term, Shifted):
        name = "next" if term.step > 0 else "prev"
    return f"{name}({', '.join(map(_spelled, term.children))})"
