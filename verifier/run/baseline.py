"""Runs the last version's model at the pairs of `max_lost` that its log cannot answer."""

import math
import time
from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.parameter import in_words
from oracle_adapters.support.capabilities import numerics_of, prepare_for
from oracle_adapters.support.running.runner import Correctable, Job, Runner
from oracle_adapters.support.trials.preparation import prepare
from oracle_adapters.support.trials.runner import TrialRunner
from verifier.log.chain import Entry
from verifier.log.evidence import Evidence
from verifier.log.previous import LastVersion
from verifier.log.provenance import file_hashes
from verifier.log.reader import Log
from verifier.log.records import BaselineAnswer, SecondAnswer
from verifier.run.premises import ANOTHER_MACHINE, differs, in_plain_words
from verifier.run.resuming import keep_numerics
from verifier.run.task import Task

_CHECKED = 4
"""So many of the last version's runs are made again, to show that the baseline is that version."""


class Baseline:
    """Runs the last version's model for max_lost. The model is started when it is first needed."""

    def __init__(self, log: Log, task: Task) -> None:
        self._log, self._task, self._stack = log, task, ExitStack()
        self._runner: Runner | None = None

    def close(self) -> None:
        self._stack.close()

    def answers(self) -> Iterator[Entry]:
        """A pair needs the last version only where the new one is not safe, or leaves the point out."""
        history, last = self._log.history, self._log.last_version()
        numbers = [at for at, pair in enumerate(history.pairs) if pair.was_safe is None]
        if last is None or self._task.baseline is None or not numbers:
            return
        evidence, pairs = Evidence(history), [history.pairs[at] for at in numbers]
        inside = last.carried_over([pair.point for pair in pairs], history.joint)[1]
        jobs = [
            Job(number, last.population.named(pair.point), sample=True)
            for number, pair, is_inside in zip(numbers, pairs, inside, strict=True)
            if not is_inside or (pair.query and not evidence.shown_safe([pair.query])[0])
        ]
        for answer in self._open(last).answer(jobs) if jobs else ():
            outcome = answer.outcome
            results = {"label": outcome.label, "robustness": outcome.robustness} if outcome else {"label": 0}
            said = {"status": answer.status, "message": answer.message[:1000]}
            yield Entry(BaselineAnswer.model_validate({"time": time.time(), "pair": answer.id, **said, **results}))

    def _open(self, last: LastVersion) -> Runner:
        if self._runner is None:
            assert self._task.baseline is not None
            oracle, options = self._stack.enter_context(self._task.baseline())
            then, now, domain = last.record.oracle, self._log.history.session.oracle, last.population.domain
            changed = {name for name, digest in now.files.items() if then and then.files.get(name, digest) != digest}
            files = file_hashes(oracle.model_files())
            for name in (
                name
                for name in changed
                if files.get(name) == now.files[name] and then and then.settings == now.settings
            ):
                raise InputError(
                    f"sampling.baseline has the new version's {name}, and not the one that the last version's log was"
                    " made with. Give it a copy of the old file."
                )
            numerics = numerics_of(oracle)
            if numerics and then:
                keep_numerics(oracle, numerics, then.settings)
            self._runner = self._stack.enter_context(
                prepare(oracle, domain, options, None, prepare_for(oracle, domain))
            ).runner
            if not isinstance(oracle, Correctable):
                self._check(last, TrialRunner(self._runner))
        return self._runner

    def _check(self, last: LastVersion, trials: TrialRunner) -> None:
        """A baseline that was really the new version, or that failed everywhere, would show that nothing is lost.

        So it must give the last version's answers, first of all at the points that were safe then and are not now.
        """
        history = self._log.history
        theta, inside = last.carried_over(last.runs, history.joint)
        refuted = {(*query.theta, *query.uncertain) for query in Evidence(history).refuted}
        fails_now = np.array([tuple(point) in refuted for point in theta.tolist()], dtype=bool) | ~inside
        scores = np.zeros(len(theta))
        scores[inside] = self._log.safe_map(0).score(theta[inside, : history.space.dimension])
        order = np.lexsort((scores, last.run_labels <= 0, ~fails_now))
        rows = [
            row for row in order.tolist() if last.run_labels[row] in (-1, 1) and (fails_now[row] or scores[row] < 0)
        ]
        if not history.criterion.repeatable or not (rows := rows[:_CHECKED]):
            return
        sizes = np.abs(last.run_robustness[np.isfinite(last.run_robustness)])
        allowed = ANOTHER_MACHINE * float(np.quantile(sizes, 0.75)) if len(sizes) else 0.0
        points = [last.population.named(last.runs[row]) for row in rows]
        for row, point, found in zip(rows, points, trials(points), strict=True):
            robustness = float(last.run_robustness[row])
            then = SecondAnswer(
                id=row, label=int(last.run_labels[row]), robustness=None if math.isnan(robustness) else robustness
            )
            now = SecondAnswer(
                id=row, label=found.label if found else 0, robustness=found.robustness if found else None
            )
            if differs(then, now, allowed):
                raise InputError(
                    f"sampling.baseline is not the model of the last version's log: at {in_words(point)} the log has"
                    f" {in_plain_words(then)}, and the baseline gives {in_plain_words(now)}. {trials.failure}".rstrip()
                )
