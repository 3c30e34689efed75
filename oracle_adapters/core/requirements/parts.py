"""The parts of a requirement: clauses, and stretches of an `always`, that must all hold.

The robustness is the least of their margins, each of which is a smoother function of theta than that least.
Two kinds of clause keep only its sign. One on a discrete signal, such as `gear == 4`, has a flat robustness, so its
margin is the time that was left. One that compares several quantities has each as a share of its limit.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from oracle_adapters.core.requirements.monitor import Monitor
from oracle_adapters.core.requirements.syntax import (
    And,
    Call,
    Comparison,
    Discrete,
    Flag,
    Node,
    Not,
    Number,
    Or,
    Temporal,
    known_value,
)
from oracle_adapters.core.trace import Signal

_STRETCHES = 8
_MOST_PARTS = 64


@dataclass(frozen=True)
class Clause:
    """A condition. If it is an `always`, its window is cut into `stretches` of equal length, and each is a part."""

    node: Node
    stretches: int = 1

    def margins(self, monitor: Monitor) -> Signal:
        """Infinite where the trace shows nothing of a part."""
        if self.stretches == 1:
            return monitor.upper_robustness(self.node, outer=True)
        always, time = _as_always(self.node), monitor.time
        assert always is not None
        start, end = monitor.outer_window(always)
        end = time[-1] if math.isinf(end) else end
        slack = 1e-9 * abs(end - monitor.origin)
        cuts = np.append(np.linspace(start, end, self.stretches + 1)[:-1] - slack, end + slack)
        margins = -monitor.upper_robustness(always.children[0], negated=True)
        return np.array([each.min(initial=math.inf) for each in np.split(margins, np.searchsorted(time, cuts))[1:-1]])


def clauses_of(formulas: Iterable[Node], horizon: float) -> list[Clause]:
    """A window has as many stretches as its share of the `horizon` warrants. None if there are too many clauses."""
    nodes = list(dict.fromkeys(node for formula in formulas for node in _conjuncts(formula)))
    for most in range(_STRETCHES, 0, -1):
        clauses = [Clause(_unit_free(_guiding(node)), max(1, round(most * _share(node, horizon)))) for node in nodes]
        if sum(clause.stretches for clause in clauses) <= _MOST_PARTS:
            return clauses
    return []


def _guiding(node: Node, windows: int = 0, alone: bool = False) -> Node:
    """The node with its discrete conditions marked. One that is `alone` under a temporal operator is timed."""
    if windows and _is_discrete(node):
        return Discrete((node,), "none" if not alone else "nearest change" if windows == 1 else "time left")
    if isinstance(node, Comparison | Flag):
        return node
    temporal = isinstance(node, Temporal)
    alone = temporal or (alone and len(node.children) == 1)
    return replace(node, children=tuple(_guiding(child, windows + temporal, alone) for child in node.children))


def _unit_free(node: Node) -> Node:
    """So that in `rpm < 3000 implies speed < 35` the larger unit does not hide the other quantity."""

    def divided(part: Node) -> Node:
        if isinstance(part, Flag | Discrete):
            return part
        if not isinstance(part, Comparison):
            return replace(part, children=tuple(map(divided, part.children)))
        limits = (abs(value) for side in part.children if (value := known_value(side)) and math.isfinite(value))
        limit = Number((), next(limits, 1.0))
        return replace(part, children=tuple(Call((side, limit), "/") for side in part.children))

    quantities = {each.names() for each in node.walk() if isinstance(each, Comparison) and not _is_discrete(each)}
    return divided(node) if len(quantities) > 1 else node


def _is_discrete(node: Node) -> bool:
    if isinstance(node, Comparison | Flag):
        return not isinstance(node, Comparison) or node.operator in ("==", "!=")
    return not isinstance(node, Temporal) and bool(node.children) and all(map(_is_discrete, node.children))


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
