"""The public `Learner`, in the state in which a log leaves it."""

from functools import partial

import numpy as np

from verifier.assurance import census
from verifier.assurance.calibration import Calibration
from verifier.assurance.cross_validation import CrossValidation, cross_validate
from verifier.assurance.expected_error import expected_error
from verifier.findings.findings import Findings
from verifier.goal import Goal, Points
from verifier.learner import Learner, Purpose, Strategy
from verifier.learning import is_update
from verifier.learning.chance import FailureChance
from verifier.log.chain import Entry, under
from verifier.log.reader import Log
from verifier.log.records import Fitted, Frozen
from verifier.run.algorithms import available, made_by, name_of
from verifier.run.asking import ask
from verifier.run.initial_design import initial_step

_LOGIT_PER_STANDARD_ERROR = 1.7
"""Under chance the decision value counts standard errors, and this slope makes the logistic curve normal."""


class LoggedLearner(Learner):
    """It has been told the log's labels, or the first `count`, and draws random numbers that follow from the log."""

    def __init__(self, log: Log, goal: Goal, strategy: Strategy | None = None, count: int | None = None) -> None:
        history = log.history
        super().__init__(history.space, strategy=strategy or "auto", initial=0)
        self._log, self._history, self._goal = log, history, goal
        self._method, self._names = goal.method(log)
        self._data = history.data_set(count)
        self._streams: dict[Purpose, np.random.Generator] = {}
        today = available(goal, history.plan, history.space)
        retired = bool(history.models) and not history.models[-1].made_by.items() <= today.items()
        self._stored = log.model().without_state() if retired else log.model()
        self._warm_start = self._stored if history.models and not retired else None
        self.is_fitted = not history.unfitted and not retired
        """The log's last model is today's algorithm's, and knows every label."""
        self._model = self._stored if self.is_fitted else None

    def _rng(self, purpose: Purpose) -> np.random.Generator:
        return self._streams.setdefault(purpose, np.random.default_rng(self._history.seed_for(purpose)))

    def ask_record(self) -> Entry | None:
        """The next points of the first design, or else the next batch. None if no more are wanted, or to be had."""
        history = self._history
        if not history.room or history.exhausted or self._goal.is_reached(history):
            return None
        if design := initial_step(self._log, self._goal, self._rng("choice")):
            return design
        theta = self._propose(history.next_batch, self._rng("choice"))
        makers = self._names if self._strategy is None else [name_of(self._strategy)]
        return ask(history, "active", Points(theta, makers)) if len(theta) else None

    def fit_record(self) -> Entry:
        history, exact = self._history, self._history.exhausted
        model = census.interpolated(self._space, self._data) if exact else self._fitted()
        estimates = self._goal.estimates_error(history.plan) and not (exact or history.previous)
        error = 0.0 if exact else None
        if estimates and is_update(model):
            # It would cost more than the update did, and has hardly moved.
            error = history.expected_error
        elif estimates:
            error = float(f"{expected_error(model, self._data, self._space):.2g}")
        record = Fitted(
            made_by=made_by(history, *self._names, *["estimate"] * estimates, *["census"] * exact),
            batch=history.learning[-1].batch,
            queries=len(self._data),
            error=error,
        )
        return Entry(record, under(f"models/{len(history.models)}", model.to_arrays()))

    def freeze_record(self) -> Entry:
        history = self._history
        # Every calibration draws on the belief behind "auto".
        record = Frozen(
            made_by=made_by(history, "calibration", "auto", *self._names, *["census"] * history.exhausted),
            budget=history.plan.sampling.budget,
            on_target=history.on_target,
        )
        arrays = self.calibration().to_arrays()
        if history.plan.level:
            arrays |= self.failure_chance().to_arrays()
        return Entry(record, under(f"calibrations/{len(history.models) - 1}", arrays))

    def failure_chance(self) -> FailureChance:
        return self._goal.chance(self._history).failure_chance(self._data)

    def calibration(self) -> Calibration:
        """Of the log's last model."""
        if self._history.plan.level:
            return Calibration(_LOGIT_PER_STANDARD_ERROR, floor=0.5 / (self.labelled + 1))
        return census.CALIBRATION if self._history.exhausted else self._calibrate(self._stored)

    def cross_validate(self) -> CrossValidation | None:
        folds = self._history.plan.validation.folds
        if folds is None or self.labelled < 2:
            return None
        rng = np.random.default_rng(self._history.seed_for("folds"))
        count = folds if isinstance(folds, int) else None
        rates = cross_validate(self._method, self._stored, self._data, self._space, count, rng)
        return CrossValidation(folds=folds, **rates, biased="passive" not in self._names)


def findings_of(log: Log, goal: Goal) -> Findings:
    return Findings(log, partial(provisional, log, goal))


def provisional(log: Log, goal: Goal) -> LoggedLearner:
    """The learner as it was at the log's last model."""
    return LoggedLearner(log, goal, count=log.history.models[-1].queries if log.history.models else 0)
