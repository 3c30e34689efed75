"""Whether a model repeats itself, and whether each parameter reaches it. They need only the oracle's outcomes."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from itertools import chain

import numpy as np

from oracle_adapters.core.domain import Domain
from oracle_adapters.core.doubt import Doubt
from oracle_adapters.core.outcome import Outcome
from oracle_adapters.core.parameter import Parameter, Theta, by_effect, in_words

Evaluate = Callable[[Sequence[Theta]], Sequence[Outcome | None]]
Known = Sequence[tuple[Theta, Outcome]]

_ROUNDING = 1e-6


def probe(
    evaluate: Evaluate, known: Known, box: Sequence[Parameter], suspects: Collection[Parameter], read: Collection[str]
) -> list[str]:
    """The warnings and doubts. Where a model does not repeat itself, no change can be put down to a parameter.

    `read` are the names that the requirement reads. Only those signals count, as others may merely echo a parameter.
    """
    groups = by_effect(each for each in box if each.name not in read)
    groups = {name: group for name, group in groups.items() if any(each in suspects for each in group)}
    return [*_repeatability(evaluate, known)] or [*_effects(evaluate, known, Domain.of(box), groups, read)]


def _repeatability(evaluate: Evaluate, known: Known) -> Iterator[str]:
    """Ask again at points whose outcome is known."""
    for (theta, before), now in zip(known, evaluate([theta for theta, _ in known]), strict=True):
        if now is not None and not _repeats(before, now):
            place = in_words(theta)
            yield Doubt(
                "not-repeatable",
                f"The model does not repeat itself: at {place} it gave {_verdict(before)}, and then {_verdict(now)}."
                " A label is then partly chance. If it draws random numbers, fix their seed; if it keeps state from"
                " one query to the next, clear that.",
            )
            return


def _effects(
    evaluate: Evaluate, known: Known, domain: Domain, groups: Mapping[str, Sequence[Parameter]], read: Collection[str]
) -> Iterator[str]:
    """Move each group alone to the far end of its range, from one known point after another, until it shows."""
    idle: dict[str, int] = {}
    shown: set[str] = set()

    def in_other_modes() -> Iterator[tuple[Theta, Outcome]]:
        for theta in domain.in_other_modes(known[0][0]) if known else ():
            if idle.keys() - shown and (outcome := evaluate([theta])[0]):
                yield theta, outcome

    for theta, before in chain(known, in_other_modes()):
        moves = [(name, moved) for name in groups if name not in shown for moved in domain.moves(theta, groups[name])]
        for (name, _), now in zip(moves, evaluate([moved for _, moved in moves]), strict=True):
            idle[name] = idle.get(name, 0) + (now is not None)
            if now is not None and not _is_unchanged(before, now, read):
                shown.add(name)
    traced = any(outcome.trace is not None for _, outcome in known)
    for name in (name for name in idle if name not in shown):
        if not idle[name]:
            yield f"it is not known whether {name} takes effect, as the trial simulations that would show it failed."
        elif traced or any(outcome.robustness is not None for _, outcome in known):
            yield Doubt(
                "no-effect",
                f"{name} HAS NO EFFECT: moving it across its range changed nothing in the"
                f" {'trace' if traced else 'robustness'}. If it should, its value does not reach the model, and the map"
                " is wrong. If it should not, take it out of the study.",
            )
        else:
            yield (
                f"no label changed when {name} was moved across its range. Labels alone cannot show whether it reaches"
                " the model; a robustness or a trace would."
            )


def _repeats(one: Outcome, other: Outcome) -> bool:
    if one.robustness is None or other.robustness is None:
        return one.label == other.label
    return one.label == other.label and math.isclose(one.robustness, other.robustness, rel_tol=_ROUNDING, abs_tol=1e-9)


def _is_unchanged(one: Outcome, other: Outcome, read: Collection[str]) -> bool:
    ours, theirs = one.trace or {}, other.trace or {}
    return (one.label, one.robustness) == (other.label, other.robustness) and all(
        np.array_equal(ours[name], theirs.get(name, ()), equal_nan=True) for name in ours if name in read or not read
    )


def _verdict(outcome: Outcome) -> str:
    verdict = "safe" if outcome.label > 0 else "unsafe"
    return verdict if outcome.robustness is None else f"{verdict} with a robustness of {outcome.robustness:.7g}"
