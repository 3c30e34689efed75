"""Starts or resumes a run: opens the log, readies the oracle, and records with what the session works."""

import json
import logging
import secrets
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from itertools import islice

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.errors import InputError
from oracle_adapters.core.numerics import Numerics
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.support.capabilities import WithStartValues, numerics_of, prepare_for, programs_of
from oracle_adapters.support.running.runner import Answer, Correctable, RunOptions
from oracle_adapters.support.trials.preparation import Prepared, prepare
from oracle_adapters.support.trials.runner import HeadStart
from verifier.log.chain import Entry, under
from verifier.log.provenance import environment, file_hashes
from verifier.log.reader import Log
from verifier.log.records import FORMAT_VERSION, CheckedNumerics, OracleIdentity, Session
from verifier.log.writer import open_log
from verifier.run.algorithms import available
from verifier.run.dispatch import Dispatcher, Watcher, cost_of, outlook, revisable
from verifier.run.logged_learner import findings_of
from verifier.run.premises import Premises
from verifier.run.resuming import as_resumed, check_resumable, keep_numerics
from verifier.run.start import Start
from verifier.run.task import Task
from verifier.space.observed import arrays_of

_logger = logging.getLogger(__name__)

_MOST_START_VALUES = 20_000


@contextmanager
def open_session(
    task: Task, oracle: Oracle, options: RunOptions, resume: bool, watch: Watcher
) -> Iterator[tuple[Log, Dispatcher | None]]:
    """Yield the log and the dispatcher of its queries. There is no dispatcher if the run needs nothing more."""
    if resume and options.log is None:
        raise InputError("resume=True needs the path of the run's log. Give it as log=.")
    with open_log(options.log, resume) as log:
        start, logged = Start(task, log, oracle), log.history.session if log.links else None
        if isinstance(oracle, Correctable):
            task.check_budget_for_labels()
        numerics = numerics_of(oracle)
        if logged and numerics:
            numerics = keep_numerics(oracle, numerics, logged.oracle.settings)
        diagnostics = prepare_for(oracle, task.joint.domain)
        options = replace(
            options,
            run_id=logged.run if logged else secrets.token_hex(4),
            outlook=lambda: outlook(log.history),
            cost_of=lambda answer: cost_of(log.history, answer),
            revisable=lambda: revisable(log.history),
        )
        corrections: Sequence[Answer] = ()
        if logged:
            check_resumable(log, start.identified(_describe(task, oracle, options)))
            corrections = oracle.corrections(options) if isinstance(oracle, Correctable) else ()
        is_done = bool(logged) and not corrections and _is_done(log, task)
        if is_done and isinstance(oracle, Correctable):
            yield log, None
            return
        with _prepared(task, oracle, options, numerics, diagnostics, logged) as prepared:
            premises, doubts = Premises(log, task, oracle, prepared.runner), []
            if not isinstance(oracle, Correctable):
                doubts = [*(() if is_done else premises.of_workers()), *(premises.of_resuming() if logged else ())]
            if is_done and not doubts:
                yield log, None
                return
            _refuse_to_mix_models(log, task, doubts)
            session = start.identified(_describe(task, oracle, options, prepared, logged))
            session, more = as_resumed(session, log.history) if logged else start.opening(session, prepared.runner)
            said = (*task.relevant(prepared.diagnostics), *more, *doubts, *task.cautions())
            for each in said:
                _logger.warning(f"{'Doubt' if each.is_doubt else 'Warning'}: {each.text}")
            simulations = prepared.simulations - prepared.served + premises.simulations + start.failed_trials
            tables = {} if logged else under("data", arrays_of(task.joint.tables))
            log.append(Entry(session.model_copy(update={"diagnostics": said, "simulations": simulations}), tables))
            log.extend(start.entries(log.history))
            runner = HeadStart(prepared.runner, start.answered) if start.answered else prepared.runner
            dispatcher = Dispatcher(log, task, runner, watch)
            dispatcher.record(corrections)
            dispatcher.retry_what_stopped_the_run()
            yield log, dispatcher


def _is_done(log: Log, task: Task) -> bool:
    """Whether the run is finished, and neither the study nor today's rules ask for more."""
    history = log.history
    if not history.finished or not task.plan.asks_the_same(history.plan):
        return False
    if any(each.kind == "changed-model" for each in history.session.diagnostics):
        return False
    is_current = history.session.format_version == FORMAT_VERSION
    return is_current or not task.plan.claims or findings_of(log, task.goal).verdict.signed


def _refuse_to_mix_models(log: Log, task: Task, doubts: Sequence[Diagnostic]) -> None:
    """A changed model puts a frozen map in doubt. It must not add its labels to one that is still being learned."""
    for doubt in (
        each for each in doubts if each.kind == "changed-model" and each.kind not in task.plan.allowed_doubts
    ):
        assessment = log.history.assessment
        if assessment is None or assessment.final.budget < task.plan.sampling.budget:
            raise InputError(f"{log.path} cannot be resumed. {doubt.text}")


def _prepared(
    task: Task,
    oracle: Oracle,
    options: RunOptions,
    numerics: Numerics | None,
    diagnostics: list[Diagnostic],
    logged: Session | None,
) -> AbstractContextManager[Prepared]:
    """A resumed run keeps the numerical settings that its trials chose, and has its first queries already."""
    room, unsettled = 0 if logged else task.room_for_trials, None if logged and logged.numerics else numerics
    return prepare(
        oracle, task.joint.domain, options, unsettled, diagnostics, queries=room, batch=task.plan.sampling.batch
    )


def _describe(
    task: Task, oracle: Oracle, options: RunOptions, prepared: Prepared | None = None, logged: Session | None = None
) -> Session:
    numerics = logged.numerics if logged else None
    if prepared and prepared.convergence:
        numerics = CheckedNumerics.model_validate(vars(prepared.convergence))
    settings = json.loads(json.dumps(oracle.label_settings(), default=str), parse_constant=str)
    requirement = settings.pop("requirement", None) or task.requirement
    starts = oracle.start_values() if isinstance(oracle, WithStartValues) and not logged else {}
    return Session(
        format_version=FORMAT_VERSION,
        time=time.time(),
        run=options.run_id,
        name=task.name,
        study=task.study,
        study_file=None if task.study_path is None else str(task.study_path),
        **task.space.definition,
        **task.uncertain.definition,
        requirement=requirement,
        plan=task.plan,
        given=None,
        oracle=OracleIdentity(kind=type(oracle).__name__, settings=settings, files=file_hashes(oracle.model_files())),
        programs=file_hashes(programs_of(oracle)),
        algorithms=available(task.goal, task.plan, task.space, task.strategy),
        environment=environment(),
        numerics=numerics,
        trials=tuple(tuple(task.space.row(theta).tolist()) for theta in (prepared.points if prepared else ())),
        start_values=dict(islice(starts.items(), _MOST_START_VALUES)),
        by_people=isinstance(oracle, Correctable),
        tails=task.goal.tails,
    )
