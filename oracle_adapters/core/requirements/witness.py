"""The comparison and the moment that a formula's robustness comes from, to show a reader why it failed."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from oracle_adapters.core.requirements.monitor import Monitor
from oracle_adapters.core.requirements.syntax import (
    Comparison,
    Figure,
    Name,
    Neighbour,
    Node,
    Not,
    Temporal,
    figures_in,
    spelled,
)
from oracle_adapters.core.trace import Signal


@dataclass(frozen=True, eq=False)
class Mark:
    """Where a figure comes from, for a plot of the signal that it sums up."""

    title: str
    values: Signal
    level: float
    """The target of a step, or else the figure itself. NaN for an integral, which has another unit."""
    sample: int
    window: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Witness:
    term: str
    values: Signal
    limits: Signal
    """What the term is compared with, at each sample."""
    sample: int
    window: tuple[float, float] | None
    """That of the innermost temporal operator."""
    moment: float | None
    """Where on the axis the sample lies. None if the comparison is of plain values, which have no moment."""
    marks: tuple["Mark", ...] = ()
    """One for each figure that the comparison reads."""

    def in_words(self, axis: str = "time") -> str:
        value, limit = self.values[self.sample], self.limits[self.sample]
        digits = next((count for count in range(6, 17) if f"{value:.{count}g}" != f"{limit:.{count}g}"), 6)
        fact = f"{self.term} is {value:.{digits}g}, against a limit of {limit:.{digits}g}."
        return fact if self.moment is None else f"At {axis} {self.moment:.6g}, {fact}"


def find_witness(formula: Node, monitor: Monitor, parameters: Collection[str]) -> Witness | None:
    """None if the robustness comes from no comparison, as with a boolean signal."""
    node, sample, window, negated, outer, time = formula, 0, None, False, True, monitor.time
    while not isinstance(node, Comparison):
        robustness = monitor.upper_robustness(node, negated, outer)[sample]
        candidates = np.array([sample])
        if isinstance(node, Not):
            robustness, negated = -robustness, not negated
        elif isinstance(node, Neighbour):
            candidates = np.clip(candidates + node.step, 0, len(time) - 1)
        elif isinstance(node, Temporal):
            ends = node.window.ends(monitor.lengths)
            start, end = (time[sample] + (-1 if node.past else 1) * (each or 0) for each in ends)
            if outer and not node.past:
                start, end = monitor.outer_window(node)
            window = min(start, end), max(start, end)
            # The left side of `until` counts from now on, and not only in the window.
            low, high = sorted([time[sample] if len(node.children) > 1 else start, end])
            slack = 1e-6 * (time[-1] - time[0])
            candidates = np.flatnonzero((time >= low - slack) & (time <= max(high, time[0]) + slack))
        outer = outer and not isinstance(node, Neighbour | Temporal)
        for child in node.children:
            if isinstance(child, Name) or not len(candidates):
                return None
            if len(found := candidates[monitor.upper_robustness(child, negated, outer)[candidates] == robustness]):
                node, sample = child, int(found[0])
                break
        else:
            return None
    with np.errstate(all="ignore"):
        sides = [(side, np.broadcast_to(monitor.term(side), time.shape)) for side in node.children]
    varies = [not (signal == signal[0]).all() and not np.isnan(signal).all() for _, signal in sides]
    # The term is the side that changes; or else the one that reads a result, or a parameter.
    ranks = [
        (changes, side.has_figure, any(name not in parameters for name in side.names()), bool(side.names()))
        for changes, (side, _) in zip(varies, sides, strict=True)
    ]
    (term, signal), (_, limits) = sides[::-1] if ranks[1] > ranks[0] else sides
    plain = not any(varies) and (outer or all(np.ndim(monitor.values[name]) == 0 for name in node.names()))
    marks = tuple(_mark(each, monitor) for each in figures_in(node))
    return Witness(spelled(term), signal, limits, sample, window, None if plain else float(time[sample]), marks)


def _mark(figure: Figure, monitor: Monitor) -> Mark:
    time, value, (opens, closes) = monitor.time, monitor.value(figure), monitor.outer_window(figure)
    with np.errstate(all="ignore"):
        values, *settings = (np.broadcast_to(monitor.term(each), time.shape) for each in figure.children)
    last = max(int(time.searchsorted(closes, side="right")) - 1, 0)
    sample = monitor.figure(figure)[0].sample
    level = float(settings[0][last]) if settings else np.nan if figure.word == "integral" else value
    title = f"{spelled(figure.children[0])}, with {figure.name} = {value:.4g}"
    return Mark(title, values, level, last if sample is None else sample, (opens, min(closes, float(time[-1]))))
