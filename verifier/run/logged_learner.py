"""The public `Learner`, in the state in which a log leaves it."""

from functools import partial

import numpy as np

from verifier.assurance import census
from verifier.assurance.calibration import Calibration
from verifier.assurance.expected_error import expected_error
from verifier.assurance.validation import CrossValidation, cross_validate
from verifier.findings.findings import Findings
from verifier.goal import Goal, Points
from verifier.learner import Learner, Purpose, Strategy
from verifier.learning import is_update
from verifier.learning.chance import FailureChance
from verifier.log.chain import Entry, under
from verifier.log.learning import Learning
from verifier.log.reader import Log
from verifier.log.records import Fitted, Frozen
from verifier.run.algorithms import available, made_by, name_of
from verifier.run.initial_design import initial_step
from verifier.run.recording import ask

_LOGIT_PER_STANDARD_ERROR = 1.7
"""Under chance the decision value counts standard errors, and this slope makes the logistic curve normal."""


class LoggedLearner(Learner):
    """A learner that knows the log's labels, or the first `count` of them. Its random numbers follow from the log."""

    def __init__(self, log: Log, goal: Goal, strategy: Strategy | None = None, count: int | None = None) -> None:
        history = log.history
        super().__init__(history.space, strategy=strategy or "auto", initial=0)
        self._log, self._history, self._goal, self._learning = log, history, goal, Learning(history)
        self._method, self._names = goal.method(log)
        self._data = self._learning.data_set(count)
        self._streams: dict[Purpose, np.random.Generator] = {}
        today = available(goal, history.plan, history.space)
        retired = bool(history.models) and not history.models[-1].made_by.items() <= today.items()
        self._stored = log.model().without_state() if retired else log.model()
        self._warm_start = self._stored if history.models and not retired else None
        self.is_fitted = not history.unfitted and not retired
        """Whether the log's last model was made by today's algorithm, and knows every label."""
        self._model = self._stored if self.is_fitted else None

    def _rng(self, purpose: Purpose) -> np.random.Generator:
        return self._streams.setdefault(purpose, self._learning.rng(purpose))

    def ask_record(self) -> Entry | None:
        """The next points of the first design, or else the next batch. None if no more are wanted, or none are left."""
        history = self._history
        if not self._learning.room or self._learning.exhausted or self._goal.is_reached(history):
            return None
        if points := self._goal.random_points(self._log):
            return ask(history, "active", points)
        if design := initial_step(self._log, self._goal, self._rng("choice")):
            return design
        theta = self._propose(self._learning.next_batch, self._rng("choice"))
        if history.criterion.noisy and (missing := self._learning.next_batch - len(theta)):
            theta = np.vstack([theta, self._space.measure.draw(missing, self._rng("choice"))])  # runs may share a point
        makers = self._names if self._strategy is None else [name_of(self._strategy)]
        return ask(history, "active", Points(theta, makers)) if len(theta) else None

    def fit_record(self) -> Entry:
        history, exact = self._history, self._learning.exhausted
        model = census.interpolated(self._space, self._data) if exact else self._fitted()
        estimates = self._goal.estimates_error(history.plan) and not (exact or history.previous)
        error = 0.0 if exact else None
        if estimates and is_update(model):
            # It would cost more than the update did, and has hardly moved.
            error = self._learning.expected_error
        elif estimates:
            error = float(f"{expected_error(model, self._data, self._space):.2g}")
        makers = [*self._names, "estimate"] if estimates else [*self._names, "census"] if exact else self._names
        record = Fitted(
            made_by=made_by(history, *makers),
            batch=history.learning[-1].batch,
            queries=len(self._data),
            error=error,
        )
        return Entry(record, under(f"models/{len(history.models)}", model.to_arrays()))

    def freeze_record(self) -> Entry:
        history = self._history
        # Every calibration draws on the belief behind "auto".
        record = Frozen(
            made_by=made_by(history, "calibration", "auto", *self._names, *["census"] * self._learning.exhausted),
            budget=history.plan.sampling.budget,
            on_target=self._learning.on_target,
        )
        arrays = self.calibration().to_arrays()
        if history.criterion.level:
            arrays |= self.failure_chance().to_arrays()
        return Entry(record, under(f"calibrations/{len(history.models) - 1}", arrays))

    def failure_chance(self) -> FailureChance:
        return self._goal.chance(self._history).failure_chance(self._data)

    def calibration(self) -> Calibration:
        """The calibration of the log's last model."""
        if self._history.criterion.level:
            return Calibration(_LOGIT_PER_STANDARD_ERROR, floor=0.5 / (self.labelled + 1))
        return census.CALIBRATION if self._learning.exhausted else self._calibrate(self._stored)

    def cross_validate(self) -> CrossValidation | None:
        folds = self._history.plan.validation.folds
        if folds is None or self.labelled < 2:
            return None
        rng = self._learning.rng("folds")
        count = folds if isinstance(folds, int) else None
        rates = cross_validate(self._method, self._stored, self._data, self._space, count, rng)
        return CrossValidation(folds=folds, **rates, biased="passive" not in self._names)


def findings_of(log: Log, goal: Goal, false_safe_cost: float | None = None) -> Findings:
    return Findings(log, partial(_provisional, log, goal), goal.failure, false_safe_cost)


def _provisional(log: Log, goal: Goal) -> LoggedLearner:
    """The learner as it was at the log's last model."""
    return LoggedLearner(log, goal, count=log.history.models[-1].queries if log.history.models else 0)
