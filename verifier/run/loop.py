"""The run: `steps` is the algorithm, and `run` gets its queries answered.

The log is the only state. So a resumed run simply carries on, and a replay derives each step again and compares it.
"""

from collections.abc import Iterator

from oracle_adapters.core.oracle import Oracle
from oracle_adapters.support.running.runner import RunOptions
from verifier.goal import Goal
from verifier.learner import Strategy
from verifier.log.chain import Entry
from verifier.log.reader import Log
from verifier.run.accepting import verdict
from verifier.run.answering import Watcher
from verifier.run.assessment import Assessor
from verifier.run.logged_learner import LoggedLearner
from verifier.run.previous import previous_traces
from verifier.run.rechecking import recheck
from verifier.run.session import open_session
from verifier.run.task import Task


def steps(log: Log, goal: Goal, strategy: Strategy | None = None) -> Iterator[Entry | None]:
    """Each next record of a run. It looks at the log anew, as people may correct labels.

    It is called once no query is pending, or sooner if batches may overlap. None then says to wait for the answers.
    """
    history, assessor = log.history, Assessor(log, goal)
    while True:
        while not history.frozen:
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
        yield verdict(log, goal) if history.result else assessor.next_step()


def run(
    task: Task, oracle: Oracle, options: RunOptions, *, resume: bool = False, watch: Watcher = lambda *_: None
) -> Log:
    """Carry the run in `options.log` to its end."""
    with open_session(task, oracle, options, resume, watch) as (log, answering):
        history, algorithm = log.history, steps(log, task.goal, task.strategy)
        while answering is not None and not history.finished:
            answering.answer_pending(algorithm)
            if history.frozen and history.assessment and not history.assessment.rechecked:
                log.append(recheck(log, oracle, answering.runner))
                for entry in previous_traces(task, log):
                    log.append(entry)
            if (step := next(algorithm)) and not answering.corrected_before(step.record):
                log.append(step)
    return log
