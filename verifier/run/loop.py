"""The run: `steps` is the algorithm, and `run` gets its queries answered.

The log is the only state. So a resumed run simply carries on, and a replay derives each step again and compares it.
"""

from collections.abc import Iterator
from contextlib import closing

from oracle_adapters.core.oracle import Oracle
from oracle_adapters.support.running.runner import RunOptions
from verifier.goal import Goal
from verifier.learner import Strategy
from verifier.log.chain import Entry
from verifier.log.learning import Learning
from verifier.log.reader import Log
from verifier.log.records import Verdict
from verifier.run.algorithms import made_by
from verifier.run.assessment import Assessor
from verifier.run.baseline import Baseline
from verifier.run.dispatch import Watcher
from verifier.run.logged_learner import LoggedLearner, findings_of
from verifier.run.premises import Premises
from verifier.run.previous import previous_traces
from verifier.run.session import open_session
from verifier.run.task import Task


def steps(log: Log, goal: Goal, strategy: Strategy | None = None) -> Iterator[Entry | None]:
    """Yield each next record of a run. Every step looks at the log anew, as people may correct labels.

    A step is taken once no query is pending, or sooner if batches may overlap. None then says to wait for the answers.
    """
    history, assessor = log.history, Assessor(log, goal)
    while True:
        while not Learning(history).has_ended:
            learner = LoggedLearner(log, goal, strategy)
            if not learner.is_fitted:
                yield learner.fit_record()
            elif batch := learner.ask_record():
                yield batch
            elif history.pending:
                yield None
            elif history.assessment is None:
                yield learner.freeze_record()
            else:
                break  # the budget was raised, but the box holds no further point
        if history.result is None:
            yield assessor.next_step()
        else:
            checks = {name: check.passed for name, check in findings_of(log, goal).verdict.checks.items()}
            yield Entry(Verdict(made_by=made_by(history, "claims"), checks=checks))


def run(
    task: Task, oracle: Oracle, options: RunOptions, *, resume: bool = False, watch: Watcher = lambda *_: None
) -> Log:
    """Carry the run in `options.log` to its end."""
    with (
        open_session(task, oracle, options, resume, watch) as (log, dispatcher),
        closing(Baseline(log, task)) as baseline,
    ):
        history, algorithm = log.history, steps(log, task.goal, task.strategy)
        while dispatcher is not None and not history.finished:
            dispatcher.answer_pending(algorithm)
            if history.assessment and history.result is None and Learning(history).has_ended:
                if not history.assessment.rechecked:
                    log.extend(previous_traces(task, log))
                log.extend(Premises(log, task, oracle, dispatcher.runner).recheck())
                log.extend(baseline.answers())
            if (step := next(algorithm)) and not dispatcher.corrected_before(step.record):
                log.append(step)
    return log
