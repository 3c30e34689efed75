"""Whether a model repeats itself, and whether each parameter reaches it.

Each of these faults would let a run label every point alike, or label a point by what was simulated before it.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.domain import Domain
from oracle_adapters.core.numerics import Settings
from oracle_adapters.core.outcome import Outcome
from oracle_adapters.core.parameter import Parameter, Theta, by_effect, in_words
from oracle_adapters.support.capabilities import Reuse
from oracle_adapters.support.trials.moves import in_other_modes, moves
from oracle_adapters.support.trials.runner import FRESH, Trial, TrialRunner

Evaluate: TypeAlias = Callable[[Sequence[Theta]], Sequence[Outcome | None]]
Known: TypeAlias = Sequence[tuple[Theta, Outcome]]
Groups: TypeAlias = Mapping[str, Sequence[Parameter]]

_ROUNDING = 1e-6
"""Of a robustness that is asked for again: a solver's threads may sum in another order."""
_SAME_SIGNAL = 1e-12
_VERDICT = "\0"
"""Its key among an outcome's results, which no signal can have."""


def known_at(points: Sequence[Theta], outcomes: Sequence[Outcome | None]) -> Known:
    return [(theta, outcome) for theta, outcome in zip(points, outcomes, strict=True) if outcome]


def probe(evaluate: Evaluate, known: Known, box: Sequence[Parameter], read: Collection[str]) -> list[Diagnostic]:
    """Where a model does not repeat itself, no change can be put down to a parameter.

    `read` are the names that the requirement reads. A limit takes effect there, whatever it does in the model.
    """
    for (theta, before), now in zip(known, evaluate([theta for theta, _ in known]), strict=True):
        if now is not None and not _same_verdict(before, now):
            return [_not_repeatable(f"at {in_words(theta)} it gave {_verdict(before)}, and then {_verdict(now)}")]
    groups = by_effect(each for each in box if {each.name, each.input}.isdisjoint(read))
    return [*effects(evaluate, known, Domain.of(box), groups).values()]


def repeats(references: Sequence[Theta], settings: Settings, reuse: Reuse) -> list[Trial]:
    """Each reference again, after another one and with this much kept. The first is never where its process began."""
    return [
        Trial(theta, settings, {"reuse": reuse, "after": references[at - 1], "strictly": at == 0}, is_probe=True)
        for at, theta in enumerate(references)
    ]


def reproduces(trials: TrialRunner, fresh: Known, settings: Settings, reuse: Reuse) -> bool:
    again = trials.together(repeats([theta for theta, _ in fresh], settings, reuse), "checking that the model repeats")
    return all(
        now is not None and same_results(before, now, [_VERDICT]) for (_, before), now in zip(fresh, again, strict=True)
    )


def earn_reuse(trials: TrialRunner, fresh: Known, settings: Settings, wanted: Reuse) -> tuple[Reuse, list[Diagnostic]]:
    """The most reuse, up to `wanted`, that gives the results of new processes; and why not more."""
    if wanted != "nothing" and reproduces(trials, fresh, settings, "process"):
        if wanted == "process" or (len(fresh) > 1 and reproduces(trials, fresh, settings, "instance")):
            return wanted, []
        text = "after a reset the FMU does not give the trace of a new instance, so none is reused."
        return "process", [Diagnostic("reuse", text)]
    theta, before = fresh[0]
    (now,) = trials.together([Trial(theta, settings, {**FRESH, "again": True}, is_probe=True)])
    if now is not None and not same_results(before, now, [_VERDICT]):
        return "nothing", [_not_repeatable(f"two new processes gave different results at {in_words(theta)}")]
    if wanted == "nothing":
        return wanted, []
    cause = "the FMU carries state from one simulation into the next, even in a new instance"
    text = f"{'trial simulations hung' if trials.gave_up else cause}. Each query gets a new process, which is slower."
    return "nothing", [Diagnostic("reuse", text)]


def first_moves(bases: Sequence[Theta], domain: Domain, groups: Groups) -> list[Theta]:
    """What `effects` asks first, if each of these points has an outcome."""
    return [moved for at, group in enumerate(groups.values()) for moved in moves(domain, bases[at % len(bases)], group)]


def effects(
    evaluate: Evaluate, known: Known, domain: Domain, groups: Groups, watching: Evaluate | None = None
) -> dict[str, Diagnostic]:
    """What is to be said of each group that shows no effect.

    Move each group alone to the far end of its range, from one known point after another, until it shows. Each starts
    at a point of its own, so that the first moves are spread over the box. `watching` gives more signals.
    """
    idle = dict(groups)
    compared: dict[str, bool] = {}

    def move(starts: Mapping[str, Known], simulate: Evaluate = evaluate) -> None:
        made = [
            (name, *start, to) for name in idle for start in starts[name] for to in moves(domain, start[0], idle[name])
        ]
        for (name, _, before, _), now in zip(made, simulate([each[-1] for each in made]), strict=True):
            compared[name] = now is not None or compared.get(name, False)
            # A signal of the parameter's own name reads back what it was given, even where the model ignores it.
            echoes = {each.casefold() for parameter in groups[name] for each in (parameter.name, parameter.input)}
            if now is not None and not same_results(before, now, echoes):
                idle.pop(name, None)

    if not known:
        return {}
    turns = {name: [*known[at % len(known) :], *known[: at % len(known)]] for at, name in enumerate(groups)}
    for part in (slice(1), slice(1, 2), slice(2, None)):
        move({name: turn[part] for name, turn in turns.items()})
    if idle:
        modes = in_other_modes(domain, known[0][0])
        move(dict.fromkeys(idle, known_at(modes, evaluate(modes))))
    if watching and any(compared.get(name) for name in idle):
        points = [theta for theta, _ in known[:2]]
        move(dict.fromkeys(idle, known_at(points, watching(points))), watching)
    hint = " Export the FMU with it as a tunable parameter." if watching else ""  # only an FMU's signals can be watched
    return {name: _without_effect(name, known[0][1], compared[name], hint) for name in idle if name in compared}


def _without_effect(subject: str, sample: Outcome, compared: bool, hint: str) -> Diagnostic:
    if not compared:
        text = f"it is not known whether {subject} takes effect, as the trial simulations that would show it failed."
        return Diagnostic("untested", text)
    if sample.trace is None and sample.robustness is None and not sample.values:
        return Diagnostic(
            "untested",
            f"no label changed when {subject} was moved across its range. Labels alone cannot show whether it reaches"
            " the model; a robustness or a trace would.",
        )
    return Diagnostic(
        "no-effect",
        f"{subject} HAS NO EFFECT: moving it across its range changed none of the model's results. If it should matter,"
        f" its value does not reach the model, and the map is wrong.{hint} If it should not, take it out of the study.",
    )


def _not_repeatable(evidence: str) -> Diagnostic:
    return Diagnostic(
        "not-repeatable",
        f"The model does not repeat itself: {evidence}. A label is then partly chance. If it is meant to be random, set"
        ' failure_probability, and add a "seed" to the uncertain parameters. If not, fix its seed, or clear what'
        " it keeps between queries.",
    )


def _same_verdict(one: Outcome, other: Outcome) -> bool:
    if one.robustness is None or other.robustness is None:
        return one.label == other.label
    return one.label == other.label and math.isclose(one.robustness, other.robustness, rel_tol=_ROUNDING, abs_tol=1e-9)


def same_results(one: Outcome, other: Outcome, ignored: Collection[str] = ()) -> bool:
    ours, theirs = _results(one), _results(other)
    return ours.keys() == theirs.keys() and all(
        np.shape(ours[name]) == np.shape(theirs[name])
        and np.allclose(ours[name], theirs[name], rtol=_SAME_SIGNAL, atol=0, equal_nan=True)
        for name in ours
        if name.casefold() not in ignored
    )


def _results(outcome: Outcome) -> dict[str, Any]:
    return {_VERDICT: [outcome.label, outcome.robustness or 0], **outcome.values, **(outcome.trace or {})}


def _verdict(outcome: Outcome) -> str:
    verdict = "safe" if outcome.label > 0 else "unsafe"
    return verdict if outcome.robustness is None else f"{verdict} with a robustness of {outcome.robustness:.7g}"
