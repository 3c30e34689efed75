"""The parts of a requirement: clauses, and stretches of an `always`, that must all hold.

The robustness is the least of their margins, each of which is a smoother function of theta than that least.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from oracle_adapters.core.requirements.monitor import Monitor
from oracle_adapters.core.requirements.syntax import And, Call, Comparison, Node, Not, Or, Temporal
from oracle_adapters.core.trace import Signal

_STRETCHES = 8
_MOST_PARTS = 64


@dataclass(frozen=True)
class Clause:
    """A condition. If it is an `always`, its window is cut into `stretches` of equal length, and each is a part."""

    node: Node
    stretches: int = 1

    def margins(self, monitor: Monitor, lengths: Mapping[str, float], time: Signal) -> Signal:
        """Infinite where the trace shows nothing of a part."""
        if self.stretches == 1:
            return np.array([monitor.first_upper_robustness(self.node)])
        always = _as_always(self.node)
        assert always is not None
        start, end = (math.nan if each is None else time[0] + each for each in always.window.ends(lengths))
        end = time[-1] if math.isinf(end) else end
        slack = 1e-9 * (end - time[0])
        cuts = np.append(np.linspace(start, end, self.stretches + 1)[:-1] - slack, end + slack)
        margins = -monitor.upper_robustness(always.children[0], negated=True)
        return np.array([each.min(initial=math.inf) for each in np.split(margins, np.searchsorted(time, cuts))[1:-1]])


def clauses_of(formulas: Iterable[Node], horizon: float) -> list[Clause]:
    """A window has as many stretches as its share of the `horizon` warrants. None if there are too many clauses."""
    nodes = list(dict.fromkeys(node for formula in formulas for node in _conjuncts(formula)))
    for most in range(_STRETCHES, 0, -1):
        clauses = [Clause(node, max(1, round(most * _share(node, horizon)))) for node in nodes]
        if sum(clause.stretches for clause in clauses) <= _MOST_PARTS:
            return clauses
    return []


def _share(node: Node, horizon: float) -> float:
    if (always := _as_always(node)) is None:
        return 0
    start, end = always.window.ends({})
    return 1 if start is None or end is None or math.isinf(end) else (end - start) / (horizon or 1)


def _as_always(node: Node) -> Temporal | None:
    """`always p` is `not eventually not p`. This is its `eventually`."""
    inner = node.children[0] if isinstance(node, Not) else None
    return inner if isinstance(inner, Temporal) and len(inner.children) == 1 and not inner.past else None


def _conjuncts(node: Node) -> list[Node]:
    """Conditions whose least robustness is the node's."""
    if isinstance(node, And):
        return [part for child in node.children for part in _conjuncts(child)]
    if isinstance(node, Or):
        split = [_conjuncts(child) for child in node.children]
        at = max(range(len(split)), key=lambda at: len(split[at]))
        return [Or((*node.children[:at], part, *node.children[at + 1 :])) for part in split[at]]
    if isinstance(node, Comparison) and node.operator[0] in "<>":
        return _sides(node)
    if not isinstance(node, Not):
        return [node]
    (inner,) = node.children
    if isinstance(inner, Not):
        return _conjuncts(inner.children[0])
    if isinstance(inner, Or):
        return [part for child in inner.children for part in _conjuncts(Not((child,)))]
    if isinstance(inner, Temporal) and len(inner.children) == 1:
        return [Not((replace(inner, children=(Not((part,)),)),)) for part in _conjuncts(Not(inner.children))]
    return [node]


def _sides(node: Comparison) -> list[Node]:
    """A bound on an absolute value is two bounds."""
    lesser, greater = node.children if node.operator[0] == "<" else node.children[::-1]
    if not (isinstance(lesser, Call) and lesser.function == "abs"):
        return [node]
    operator = node.operator.replace(">", "<")
    return [Comparison((side, greater), operator) for side in (lesser.children[0], Call(lesser.children, "negative"))]
