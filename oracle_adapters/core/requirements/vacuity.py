"""Whether a trace puts a formula's implications to the test. One whose antecedent never holds is true for nothing.

This is the antecedent failure of Beatty and Bryant (1994). The samples that matter are passed down from the root: a
temporal operator widens them by its window, and an implication keeps for its consequent those where it is triggered.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from oracle_adapters.core.errors import UndecidedError
from oracle_adapters.core.requirements.monitor import Indices, Monitor
from oracle_adapters.core.requirements.syntax import Neighbour, Node, Or, Temporal

Samples: TypeAlias = NDArray[np.bool_]


def antecedents_in(formula: Node) -> list[str]:
    """The antecedent of each implication, as it was written."""
    found = []
    for node in formula.walk():
        if isinstance(node, Or) and (texts := [each.operand_text for each in node.antecedents]):
            found.append(texts[0] if len(texts) == 1 else " and ".join(f"({text})" for text in texts))
    return found


def triggered_in(formula: Node, monitor: Monitor) -> Iterator[bool]:
    """For each of `antecedents_in`, whether it holds at a sample on which the verdict depends."""
    return _triggered(formula, monitor, np.arange(len(monitor.time)) == 0, outer=True)


def _triggered(node: Node, monitor: Monitor, relevant: Samples, outer: bool) -> Iterator[bool]:
    if not antecedents_in(node):
        return
    nowhere = np.zeros_like(relevant)
    of_children = [relevant] * len(node.children)
    if isinstance(node, Or) and (antecedents := node.antecedents):
        active = nowhere
        with suppress(UndecidedError):  # a window that makes no sense at this theta triggers nothing
            active = relevant & np.all([monitor.holds(each.children[0], outer) for each in antecedents], axis=0)
        yield bool(active.any())
        of_children = [relevant if child in antecedents else active for child in node.children]
    elif isinstance(node, Neighbour):
        of_children = [np.append(False, relevant[:-1]) if node.step > 0 else np.append(relevant[1:], False)]
    elif isinstance(node, Temporal):
        of_children = [nowhere] * len(node.children)
        with suppress(UndecidedError):
            of_children = _read_by(node, monitor, relevant, outer)
    for child, samples in zip(node.children, of_children, strict=True):
        yield from _triggered(child, monitor, samples, outer and not isinstance(node, Neighbour | Temporal))


def _read_by(node: Temporal, monitor: Monitor, relevant: Samples, outer: bool) -> list[Samples]:
    """The samples at which a temporal operator reads each of its operands."""
    count, order = len(relevant), slice(None, None, -1 if node.past else 1)
    starts, stops, _ = monitor.windows(node, 1 if outer and not node.past else count, outer)
    now = np.flatnonzero(relevant[order])
    starts, stops = starts[now], stops[now]
    in_window = _covered(starts, stops, count)[order]
    if len(node.children) == 1:
        return [in_window]
    # The left side of `until` counts from now on, up to the first sample of the window at which the right side holds.
    goals = np.append(np.flatnonzero(monitor.holds(node.children[1], outer=False)[order]), count)
    return [_covered(now, np.minimum(stops, goals[goals.searchsorted(starts)]), count)[order], in_window]


def _covered(starts: Indices, stops: Indices, count: int) -> Samples:
    filled = starts < stops
    opened = np.bincount(starts[filled], minlength=count + 1) - np.bincount(stops[filled], minlength=count + 1)
    return np.cumsum(opened)[:count] > 0
