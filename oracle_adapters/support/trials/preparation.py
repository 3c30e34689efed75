"""Gets an oracle ready for a box: the trials that come before its first query, and the runner that then answers.

The trials go to all workers in one wave, which is all that a sound model needs. What looks wrong is followed up.
"""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.domain import Domain
from oracle_adapters.core.numerics import Numerics, Settings, in_words
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.outcome import Outcome
from oracle_adapters.core.parameter import Parameter, Theta, by_effect
from oracle_adapters.support.capabilities import Probed, Probing, Reuse, open_runner, prepare_for, refinable
from oracle_adapters.support.running.runner import Answer, Runner, RunOptions
from oracle_adapters.support.trials.convergence import Convergence, distinct, study_convergence, trial_points
from oracle_adapters.support.trials.findings import TrialFindings, fingerprint, keep, recall
from oracle_adapters.support.trials.probes import Known, earn_reuse, effects, first_moves, known_at, repeats, reproduces
from oracle_adapters.support.trials.runner import FRESH, HeadStart, RememberingTrials, Trial, TrialRunner

_logger = logging.getLogger(__name__)

_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Prepared:
    runner: Runner
    diagnostics: list[Diagnostic]
    convergence: Convergence | None
    points: list[Theta] = field(default_factory=list)
    """For the run's first queries. They follow from the box alone, and the runner has the answers that trials gave."""
    simulations: int = 0
    served: int = 0
    """So many of those trials will also answer a query."""
    seconds: Sequence[float] = ()
    """Of each trial that succeeded."""


@contextmanager
def prepare(
    oracle: Oracle,
    parameters: Sequence[Parameter],
    options: RunOptions,
    numerics: Numerics | None,
    diagnostics: list[Diagnostic],
    *,
    queries: int = 0,
    batch: int = 1,
    checking: bool = False,
) -> Iterator[Prepared]:
    """Open the oracle's runner, after probing its model and choosing those of its `numerics` that are unset.

    `diagnostics` are what `prepare_for` gave. They are gathered anew if the settings change. Up to
    `queries` trials may serve as first queries, in whole batches. With `checking`, the findings are kept for a run.
    """
    domain = Domain.of(parameters)
    probing = oracle.probing(domain) if isinstance(oracle, Probed) else None
    if numerics is None and probing is None:
        with open_runner(oracle, options) as plain:
            yield Prepared(plain, diagnostics, None)
        return
    timeout = options.timeout or getattr(oracle, "timeout", None)
    key = fingerprint(oracle, domain, numerics and sorted(numerics.given), probing and probing.reuse, timeout)
    plan = _Plan(domain, numerics, probing, queries, batch)
    before, trials, further = oracle.label_settings(), None, []
    with ExitStack() as stack:
        runner = None
        if not checking and options.executor is None and (findings := recall(key)):
            _logger.info("The trials of `safeset check` are taken over, as the model and the box are the same.")
        else:
            runner = stack.enter_context(open_runner(oracle, options))
            findings = plan.carry_out(trials := RememberingTrials(runner, timeout))
            if checking:
                keep(key, findings)
                further = plan.further_checks(trials, findings)
        settings = plan.settings_of(findings.convergence)
        refined = any(before[name] != value for name, value in settings.items())
        reused = isinstance(oracle, Probed) and findings.reuse is not None and oracle.use_reuse(findings.reuse)
        if runner is None or refined or reused:
            stack.close()
            if refined:
                refinable(oracle).use_numerics(settings)
                diagnostics = prepare_for(oracle, parameters)
            runner = stack.enter_context(open_runner(oracle, options))
        if findings.convergence and findings.convergence.chosen:
            chosen = in_words(findings.convergence.chosen)
            _logger.warning(f"Chose {chosen}, as the defaults did not agree with finer ones.")
        on_settings = findings.convergence.diagnostic if findings.convergence else None
        ready = plan.answered(trials, settings) if trials else []
        yield Prepared(
            HeadStart(runner, ready),
            [*([on_settings] if on_settings else []), *diagnostics, *findings.diagnostics, *further],
            findings.convergence,
            plan.queries,
            trials.count if trials else 0,
            len(ready),
            trials.seconds if trials else (),
        )


class _Plan:
    def __init__(
        self, domain: Domain, numerics: Numerics | None, probing: Probing | None, queries: int, batch: int
    ) -> None:
        self._domain, self._numerics, self._probing = domain, numerics, probing
        self._start = numerics.start if numerics else probing.settings if probing else {}
        # The last trial points lie inside the box, where no factor of zero hides the effect of other parameters.
        self._points = trial_points(domain)[::-1]
        self._bases = self._points if numerics else self._points[:2]
        self._groups = by_effect(probing.suspects if probing else ())
        self._moves = first_moves(self._bases, domain, self._groups)
        tried = distinct([*self._bases, *self._moves])
        self._spare = distinct([*tried, *(_inside(domain, at) for at in range(-len(tried) % batch))])[len(tried) :]
        self.queries = [*tried, *self._spare][:queries] if probing and probing.serves_queries else []
        self._spare = [theta for theta in self._spare if theta in self.queries]

    def settings_of(self, convergence: Convergence | None) -> Settings:
        return convergence.settings if convergence else self._start

    def carry_out(self, trials: RememberingTrials) -> TrialFindings:
        self._first_wave(trials, self._start, self._numerics)
        reuse, diagnostics = self._earn(trials, self._start)
        convergence = study_convergence(self._numerics, self._domain, trials) if self._numerics else None
        if self._probing is None:
            return TrialFindings(convergence, None, [])
        if (settings := self.settings_of(convergence)) != self._start:
            trials.manner = {}
            self._first_wave(trials, settings, None)
            reuse, diagnostics = self._earn(trials, settings)
        if not any(each.is_doubt for each in diagnostics):  # else no change can be put down to a parameter
            probe = partial(_probes, trials, settings)
            known = known_at(self._bases, trials(self._bases, settings)) or self._references(trials, settings)
            diagnostics += effects(probe, known, self._domain, self._groups, partial(probe, watch=True)).values()
        # A trial's own doubts are about the requirement, or about parameters that the model overrides.
        own = ([each for each in outcome.diagnostics if each.is_doubt] for outcome in trials.outcomes())
        return TrialFindings(convergence, reuse, [*diagnostics, *max(own, key=len, default=[])])

    def further_checks(self, trials: RememberingTrials, findings: TrialFindings) -> list[Diagnostic]:
        """What only `safeset check` looks for."""
        if self._probing is None:
            return []
        fresh = self._references(trials, settings := self.settings_of(findings.convergence))
        comparable = findings.reuse == self._probing.reuse == "process" and len(fresh) > 1 and not trials.gave_up
        unsafe = Diagnostic(
            "reuse",
            "the FMU's reset is unsafe: after it, the FMU does not give the trace of a new instance. This study is"
            " not affected, as each query gets a new instance, but a sweep that resets the FMU would be.",
        )
        if comparable and not reproduces(trials, fresh, settings, "instance"):
            return [unsafe, *self._probing.diagnostics]
        return list(self._probing.diagnostics)

    def answered(self, trials: RememberingTrials, settings: Settings) -> list[tuple[Theta, Answer]]:
        ready = []
        for theta in self.queries:
            if (answer := trials.known(theta, settings)) and (outcome := answer.outcome):
                complaints = [each for each in outcome.diagnostics if not each.is_doubt]
                ready.append((theta, replace(answer, outcome=replace(outcome, diagnostics=tuple(complaints)))))
        return ready

    def _first_wave(self, trials: RememberingTrials, settings: Settings, numerics: Numerics | None) -> None:
        """Those that need a new process come first, while the workers have one."""
        references = self._points[:2] if self._probing else []
        leading = [
            Trial(theta, settings, FRESH if theta in references else {}) for theta in (*self._bases, *self._spare)
        ]
        wanted = self._probing.reuse if self._probing else "nothing"
        later = repeats(references, settings, "process") if wanted != "nothing" else []
        later += [Trial(theta, numerics.finer(settings)) for theta in self._points] if numerics else []
        later += [Trial(theta, settings, is_probe=True) for theta in self._moves if theta not in self._bases]
        trials.answers([*leading, *later], "probing the model", len(leading))

    def _references(self, trials: RememberingTrials, settings: Settings) -> Known:
        """Two outcomes from processes that have never loaded the model."""
        found: Known = []
        for points in (self._points[:2], self._points[2:4]):
            if len(found) < 2:
                found = [*found, *known_at(points, trials.together([Trial(each, settings, FRESH) for each in points]))]
        return found[:2]

    def _earn(self, trials: RememberingTrials, settings: Settings) -> tuple[Reuse | None, list[Diagnostic]]:
        if self._probing is None:
            return None, []
        if not (fresh := self._references(trials, settings)):
            unknown = Diagnostic(
                "untested",
                "the FMU failed in every trial simulation that would show whether it repeats itself. The last"
                f" failure: {trials.failure}",
            )
            return "process" if self._probing.reuse == "instance" else self._probing.reuse, [unknown]
        reuse, diagnostics = earn_reuse(trials, fresh, settings, self._probing.reuse)
        trials.manner = FRESH if reuse == "nothing" != self._probing.reuse else {}
        return reuse, diagnostics


def _probes(trials: TrialRunner, settings: Settings, points: Sequence[Theta], **manner: object) -> list[Outcome | None]:
    return trials.together([Trial(theta, settings, manner, is_probe=True) for theta in points], "moving each parameter")


def _inside(domain: Domain, number: int) -> Theta:
    """An additive recurrence, which spreads any number of points."""
    columns = range(domain.dimension)
    return domain.at([(0.5 + (number + 1) * (_GOLDEN + (column + 2) ** 0.5)) % 1 for column in columns])
