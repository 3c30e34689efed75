"""A convergence study: no numerical setting is trusted until a finer one agrees, at points spread over the box.

What the user left unset is refined, or handed to another solver, until it does. What the user set is kept, and a
disagreement becomes a doubt that names a setting that works.
"""

import json
import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.domain import Domain
from oracle_adapters.core.numerics import Numerics, Settings, in_words
from oracle_adapters.core.outcome import Outcome
from oracle_adapters.core.parameter import Parameter, Theta
from oracle_adapters.core.parameter import in_words as point_in_words
from oracle_adapters.support.trials.agreement import AIM, NOTICEABLE, discrepancy

Simulate: TypeAlias = Callable[[Sequence[Theta], Settings], Sequence[Outcome | None]]
"""Gives None for a simulation that failed."""

_MOST_ROUNDS = 9
_ROUNDS_BEFORE_OTHER_SOLVER = 3
_ROUNDS_BEFORE_CHAOS = 3
_MOST_ROUNDS_WITHOUT_GAIN = 4
_GROSS = 4 * NOTICEABLE
_NUDGE = 1e-7
_MOST_POINTS = 18


@dataclass(frozen=True)
class Convergence:
    settings: Settings
    """Those to run with."""
    chosen: Settings
    """The part of them that differs from the defaults."""
    finer: Settings | None
    """Much finer ones, with which to check single queries. None if there are none that work."""
    robustness: tuple[float, ...]
    """At the trial points that gave one."""
    diagnostic: Diagnostic | None
    """A doubt about the settings; or a note, if nothing finer could be simulated."""


def study_convergence(numerics: Numerics, parameters: Sequence[Parameter], simulate: Simulate) -> Convergence:
    study = _ConvergenceStudy(numerics, parameters, simulate)
    settings, diagnostic = study.settle()
    chosen = {key: value for key, value in settings.items() if value != numerics.start[key]}
    finer = study.numerics.finer(study.numerics.finer(settings))
    if not diagnostic and (untested := study.untested(settings)):
        finer = settings
        diagnostic = Diagnostic(
            "untested",
            f"every trial simulation with a finer {' or '.join(untested)} failed, so it is not known whether"
            f" {in_words(settings, untested) or 'the default'} is fine enough. Try a finer one yourself, at a point"
            " near the boundary.",
        )
    robustness = (outcome.robustness for outcome in study.latest.values())
    finite = tuple(value for value in robustness if value is not None and math.isfinite(value))
    return Convergence(settings, chosen, None if finer == settings else finer, finite, diagnostic)


class _ConvergenceStudy:
    def __init__(self, numerics: Numerics, parameters: Sequence[Parameter], simulate: Simulate) -> None:
        self.numerics = numerics
        self.latest: dict[int, Outcome] = {}
        """The last outcome at each point."""
        self._domain = Domain.of(parameters)
        self._simulate = simulate
        self._points = trial_points(self._domain)
        self._all = range(len(self._points))
        self._known: dict[tuple[str, int], Outcome | None] = {}
        self._chaotic = False
        self._refused: list[str] = []

    def settle(self) -> tuple[Settings, Diagnostic | None]:
        start, given = self.numerics.start, self.numerics.given
        if self._ignores_its_step():
            step, own = start["step"], self.numerics.own_step
            self._keep_ladders([key for key in self.numerics.ladders if key != "step"])
            if not (own and math.isclose(own, step)):
                return start, _ignored_step(step, own)
        self._drop_ladders_that_fail()
        if (settled := self._search(start.keys() - given)) is not None:
            return settled, None
        if given and (working := self._search(start.keys(), NOTICEABLE)) is not None:
            kept = {**working, **{key: start[key] for key in given}}
            return kept, None if kept == working else self._too_coarse(kept, working)
        rival = {**start, **self.numerics.other_solver}
        blown_up = math.isinf(self._worst(start, self.numerics.finer(start), self._all))
        usable = blown_up and given.isdisjoint(self.numerics.other_solver) and self._can_replace(rival)
        return rival if usable else start, _unsettled(list(self.numerics.ladders), chaotic=self._chaotic)

    def untested(self, settings: Settings) -> list[str]:
        """The keys for which nothing finer gave an outcome. A refused tolerance is none, if a finer step agrees."""
        finer = self.numerics.finer(settings)
        if "step" in self._refused or finer == settings:
            return self._refused
        return [] if self._runs(finer, settings, self._all) else [key for key in finer if finer[key] != settings[key]]

    def _runs(self, finer: Settings, settings: Settings, rows: Sequence[int]) -> bool:
        """Somewhere. One that fails at once has a verdict if its first sample is a violation, but shows nothing."""
        pairs = zip(self._at(settings, rows), self._at(finer, rows), strict=True)
        return any(coarse and fine and 2 * _length(fine) >= _length(coarse) for coarse, fine in pairs)

    def _search(self, free: Collection[str], aim: float = AIM) -> Settings | None:
        """Settings that agree with finer ones to within `aim`, and differ from the start only in the `free` keys."""
        refine = partial(self._refine, free=free, aim=aim)
        start, other = self.numerics.start, self.numerics.other_solver
        if not other or any(key not in free for key in other):
            return refine(start, _MOST_ROUNDS)
        own = refine(start, _ROUNDS_BEFORE_OTHER_SOLVER)
        rival = {**start, **other}
        if own is not None and self._worst(own, rival, self._telling(own)) <= _GROSS:
            return own
        if (settled := refine(rival, _MOST_ROUNDS)) is not None and self._can_replace(settled):
            return own if own is not None and self._worst(own, settled, self._all) <= _GROSS else settled
        return own or refine(start, _MOST_ROUNDS)

    def _refine(self, settings: Settings, rounds: int, free: Collection[str], aim: float) -> Settings | None:
        """Go down the ladder of whichever key explains the disagreement, watching the two worst points on the way."""
        settings = self._past_failures(settings, free)
        suspects: Sequence[int] = self._all
        history: list[float] = []
        for _ in range(rounds):
            finer = self.numerics.finer(settings)
            if self._worst(settings, finer, suspects) <= aim and self._worst(settings, finer, self._all) > aim:
                suspects = self._all
            found = self._discrepancies(settings, finer, suspects)
            suspects = sorted(found, key=lambda row: -found[row])[:2]
            history.append(worst := found[suspects[0]])
            if worst <= aim:
                return settings
            options = {key: self.numerics.finer(settings, [key]) for key in self.numerics.ladders}
            key = min(
                (key for key in options if options[key] != settings),
                key=lambda key: self._worst(options[key], finer, suspects[:1]),
            )
            if key not in free:
                return settings if worst <= NOTICEABLE else None
            if math.isfinite(worst) and (_stalls(history) or self._is_chaotic(history, finer, suspects[0])):
                return None
            settings = options[key]
        return None

    def _past_failures(self, settings: Settings, free: Collection[str]) -> Settings:
        """Where most points fail, and do so one rung finer too, look much further down at one of them."""
        failed = [row for row, outcome in zip(self._all, self._at(settings, self._all), strict=True) if not outcome]
        if 2 * len(failed) > len(self._all):
            finer, keys = settings, [key for key in self.numerics.ladders if key in free]
            for _ in range(3):
                finer = self.numerics.finer(self.numerics.finer(finer, keys), keys)
                if self._at(finer, failed[-1:])[0]:
                    return finer
        return settings

    def _drop_ladders_that_fail(self) -> None:
        """A model may refuse any step or tolerance but its own. It is then the model as delivered."""
        start = self.numerics.start
        rows = [row for row, outcome in zip(self._all, self._at(start, self._all), strict=True) if outcome]
        if rows and not self._runs(self.numerics.finer(start), start, rows):
            ladders = self.numerics.ladders
            self._keep_ladders(
                [key for key in ladders if self._runs(self.numerics.finer(start, [key]), start, rows[:1])]
            )
            self._refused = [key for key in ladders if key not in self.numerics.ladders]

    def _keep_ladders(self, keys: Sequence[str]) -> None:
        self.numerics = replace(self.numerics, ladders={key: self.numerics.ladders[key] for key in keys})

    def _ignores_its_step(self) -> bool:
        """Half the step gives the same values, sample for sample, so each call advances the model alike."""
        start = self.numerics.start
        if (finer := self.numerics.finer(start))["step"] == start["step"]:
            return False
        pairs = [
            (values, fine.trace[name][: len(values)])
            for coarse, fine in zip(self._at(start, self._all), self._at(finer, self._all), strict=True)
            if coarse and coarse.trace and fine and fine.trace and len(fine.trace["time"]) > len(coarse.trace["time"])
            for name, values in coarse.trace.items()
            if name != "time" and np.isfinite(values).all() and len(np.unique(values[1:])) > 1
        ]
        return bool(pairs) and all(np.allclose(ours, theirs, rtol=1e-9, atol=0) for ours, theirs in pairs)

    def _is_chaotic(self, history: Sequence[float], settings: Settings, row: int) -> bool:
        """Refining has not helped, and a change of theta far too small to matter moves the robustness as much."""
        worst = max(filter(math.isfinite, history))
        if len(history) < _ROUNDS_BEFORE_CHAOS or history[-1] < max(NOTICEABLE, worst / 10):
            return False
        domain, theta = self._domain, self._points[row]
        moves = [0 if each.is_discrete or each.table else _NUDGE * (each.max - each.min) for each in domain.parameters]
        moved = domain.named(domain.row(theta) + moves)
        (nudged,) = self._simulate([theta if domain.broken_by(moved) else moved], settings)
        self._chaotic = self._between(self._at(settings, [row])[0], nudged, row) > NOTICEABLE
        return self._chaotic

    def _can_replace(self, settings: Settings) -> bool:
        """These settings give a verdict somewhere, and wherever the first ones found a safe point."""
        pairs = list(zip(self._at(self.numerics.start, self._all), self._at(settings, self._all), strict=True))
        return any(new for _, new in pairs) and all(new for old, new in pairs if old and old.label > 0)

    def _telling(self, settings: Settings) -> list[int]:
        """The point nearest to the boundary, and the one that fared worst."""
        found = [outcome.robustness or 0 if outcome else -math.inf for outcome in self._at(settings, self._all)]
        return sorted({int(np.argmin(np.abs(found))), int(np.argmin(found))})

    def _too_coarse(self, kept: Settings, working: Settings) -> Diagnostic | None:
        found = self._discrepancies(kept, working, self._all)
        row = max(found, key=lambda row: found[row])
        if found[row] <= NOTICEABLE:
            return None
        keys = [key for key in working if working[key] != kept[key]]
        place = point_in_words(self._points[row])
        before, after = (_verdict(self._at(settings, [row])[0]) for settings in (kept, working))
        return Diagnostic(
            "numerics",
            f"The results change when the simulation is made finer, so labels may be wrong. At {place}, it {before}"
            f" with {in_words(kept, keys) or 'the default'}, but {after} with {in_words(working, keys)}, which agrees"
            " with still finer settings. Start a new run with the finer settings, or leave them out for safeset to"
            " choose.",
        )

    def _worst(self, coarse: Settings, fine: Settings, rows: Sequence[int]) -> float:
        return max(self._discrepancies(coarse, fine, rows).values())

    def _discrepancies(self, coarse: Settings, fine: Settings, rows: Sequence[int]) -> dict[int, float]:
        pairs = zip(rows, self._at(coarse, rows), self._at(fine, rows), strict=True)
        return {row: self._between(one, other, row) for row, one, other in pairs}

    def _between(self, coarse: Outcome | None, fine: Outcome | None, row: int) -> float:
        margins: dict[str, list[float]] = {}
        for outcome in (*self.latest.values(), *filter(None, [None if row in self.latest else fine])):
            for name, part in outcome.requirements.items():
                margins.setdefault(name, []).append(part.robustness or 0.0)
        return discrepancy(coarse, fine, margins, self.numerics.requirement, self._points[row])

    def _at(self, settings: Settings, rows: Sequence[int]) -> list[Outcome | None]:
        key = json.dumps(settings, sort_keys=True)
        if new := [row for row in rows if (key, row) not in self._known]:
            for row, outcome in zip(new, self._simulate([self._points[row] for row in new], settings), strict=True):
                self._known[key, row] = outcome
                if outcome is not None:
                    self.latest[row] = outcome
        return [self._known[key, row] for row in rows]


def trial_points(domain: Domain) -> list[Theta]:
    """Four near the corners, where a model is stiffest and fastest, and two inside. The choices take turns."""
    corners = [(0.03, 0.03, 0.97, 0.97), (0.03, 0.97, 0.03, 0.97), (0.97, 0.03, 0.03, 0.97)]
    shares = [[*corners[at % 3], *((0.38, 0.66) if at % 2 else (0.71, 0.42))] for at in range(domain.dimension)]
    if domain.dimension == 1:
        shares = [[0.03, 0.22, 0.41, 0.6, 0.79, 0.97]]
    for at, each in enumerate(domain.parameters):
        if not each.is_ordered:
            shares[at] = ((np.argsort(each.texts) + 0.5) / each.count).tolist()
    count = min(max(6, *(2 * len(each.texts) for each in domain.parameters)), _MOST_POINTS)
    return distinct(domain.at([column[row % len(column)] for column in shares]) for row in range(count))


def distinct(points: Iterable[Theta]) -> list[Theta]:
    return list({tuple(theta.values()): theta for theta in points}.values())


def _length(outcome: Outcome) -> float:
    return float(np.ptp(outcome.trace["time"])) if outcome.trace else 0.0


def _stalls(history: Sequence[float]) -> bool:
    earlier, lately = history[:-_MOST_ROUNDS_WITHOUT_GAIN], history[-_MOST_ROUNDS_WITHOUT_GAIN:]
    return bool(earlier) and min(lately) > 0.7 * min(earlier)


def _verdict(outcome: Outcome | None) -> str:
    return "fails" if outcome is None else f"gives a robustness of {outcome.robustness:.4g}"


def _ignored_step(step: float, own: float | None) -> Diagnostic:
    way_out = f"Set step = {own:g}, which the model declares." if own else "Set step to the model's own fixed step."
    return Diagnostic(
        "ignored-step",
        "The model advances by the same amount at each step, however long a step it is asked to take. Unless that"
        f" amount is {step:g}, the trace's times are wrong, and so are the labels. {way_out}",
    )


def _unsettled(keys: Sequence[str], *, chaotic: bool) -> Diagnostic:
    if chaotic:
        return Diagnostic(
            "chaos",
            "The model is chaotic or noisy: a change of theta in its seventh digit moves the robustness, and no finer"
            f" {' or '.join(keys)} settles it. Labels near the boundary are partly chance. A requirement with a shorter"
            " window, or on an average, may avoid that.",
        )
    return Diagnostic(
        "numerics",
        f"The results kept changing with a finer {' or '.join(keys)}, so labels may be wrong. Find settings"
        " at which the model is known to be accurate, and set them in the study.",
    )
