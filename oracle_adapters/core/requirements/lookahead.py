"""How far ahead a formula looks, and the bound that would keep it within a trace."""

import math
from collections.abc import Mapping
from dataclasses import replace

from oracle_adapters.core.requirements.syntax import Neighbour, Node, Number, Shifted, Temporal, Term, Value, Window


def reach(node: Node, values: Mapping[str, Value], step: float = 0.0) -> float:
    """In time, where `next` takes `step`. A window counts up to the last of its ends that is finite and known."""
    inner = max((reach(child, values, step) for child in node.children), default=0.0)
    if isinstance(node, Neighbour | Shifted) and node.step > 0:
        return inner + step
    if isinstance(node, Temporal) and not node.past:
        return inner + _known_length(node.window, values)
    return inner


def is_open_ended(node: Node) -> bool:
    return isinstance(node, Temporal) and not node.past and node.window.ends({})[1] == math.inf


def bounded(node: Node, values: Mapping[str, Value], room: float, step: float) -> tuple[Node, list[str]]:
    """The formula with a window on each outer operator that carries an inner one past the end, and those as text."""
    if isinstance(node, Term):
        return node, []
    if isinstance(node, Temporal) and is_open_ended(node):
        inner = max(reach(child, values, step) for child in node.children)
        start, end = _known_length(node.window, values), float(f"{room - inner:.10g}")
        if inner > 0 and end >= start:
            window = Window(node.window.start, Number((), end))
            return replace(node, window=window), [f"{node.word}[{start:.10g}, {end:.10g}]"]
    elif isinstance(node, Temporal) and not node.past:
        room -= _known_length(node.window, values)
    parts = [bounded(child, values, room, step) for child in node.children]
    changes = [change for _, changes in parts for change in changes]
    return (replace(node, children=tuple(child for child, _ in parts)) if changes else node), changes


def _known_length(window: Window, values: Mapping[str, Value]) -> float:
    return max((end for end in window.ends(values) if end is not None and math.isfinite(end)), default=0.0)
