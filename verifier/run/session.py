"""Starts or resumes a run: opens the log, readies the oracle, and records with what the session works."""

import json
import logging
import secrets
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.errors import InputError
from oracle_adapters.core.numerics import Numerics
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.support.capabilities import numerics_of, prepare_for, programs_of
from oracle_adapters.support.running.runner import Answer, Correctable, RunOptions
from oracle_adapters.support.trials.preparation import Prepared, prepare
from verifier.log.chain import Entry
from verifier.log.provenance import environment, file_hashes
from verifier.log.reader import Log
from verifier.log.records import FORMAT_VERSION, CheckedNumerics, LoggedDoubt, OracleIdentity, Session
from verifier.log.writer import open_log
from verifier.run.algorithms import available
from verifier.run.answering import Answering, Watcher, progress, revisable
from verifier.run.resuming import as_resumed, check_resumable, keep_numerics
from verifier.run.start import Start
from verifier.run.task import Task

_logger = logging.getLogger(__name__)


@contextmanager
def open_session(
    task: Task, oracle: Oracle, options: RunOptions, resume: bool, watch: Watcher
) -> Iterator[tuple[Log, Answering | None]]:
    """The log, and what answers its queries: None if the run is finished, and nothing asks for more."""
    if resume and options.log is None:
        raise InputError("resume needs a log to resume.")
    with open_log(options.log, resume) as log:
        start, logged = Start(task, log), log.history.session if log.links else None
        if isinstance(oracle, Correctable):
            task.plan.check_budget_for_labels()
        numerics = numerics_of(oracle)
        if logged and numerics:
            numerics = keep_numerics(oracle, numerics, logged)
        warnings = prepare_for(oracle, task.joint.domain)
        options = replace(
            options,
            run_id=logged.run if logged else secrets.token_hex(4),
            progress=lambda: progress(log.history),
            revisable=lambda: revisable(log.history),
        )
        corrections: Sequence[Answer] = ()
        if logged:
            check_resumable(log, start.identified(_describe(task, oracle, options)))
            corrections = oracle.corrections(options) if isinstance(oracle, Correctable) else ()
            if log.history.finished and task.plan.asks_the_same(logged.plan) and not corrections:
                yield log, None
                return
        with _prepared(task, oracle, options, numerics, warnings, logged) as prepared:
            session = start.identified(_describe(task, oracle, options, prepared, logged))
            session, more = as_resumed(session, log.history) if logged else start.opening(session)
            _begin(log, session, [*task.relevant(prepared.diagnostics), *more, *task.cautions()])
            for entry in start.entries(log.history, oracle):
                log.append(entry)
            answering = Answering(log, prepared.runner, watch)
            answering.record(corrections)
            answering.retry_what_stopped_the_run()
            yield log, answering


def _prepared(
    task: Task,
    oracle: Oracle,
    options: RunOptions,
    numerics: Numerics | None,
    warnings: list[Diagnostic],
    logged: Session | None,
) -> AbstractContextManager[Prepared]:
    """A resumed run keeps the numerical settings that its trials chose, and has its first queries already."""
    room, unsettled = 0 if logged else task.room_for_trials, None if logged and logged.numerics else numerics
    return prepare(
        oracle, task.joint.domain, options, unsettled, warnings, queries=room, batch=task.plan.sampling.batch
    )


def _begin(log: Log, session: Session, warnings: Sequence[Diagnostic]) -> None:
    for warning in warnings:
        _logger.warning(f"Warning: {warning}")
    doubts = tuple(LoggedDoubt(kind=each.kind, text=each.text) for each in warnings if each.is_doubt)
    log.append(Entry(session.model_copy(update={"warnings": tuple(map(str, warnings)), "doubts": doubts})))


def _describe(
    task: Task, oracle: Oracle, options: RunOptions, prepared: Prepared | None = None, logged: Session | None = None
) -> Session:
    numerics = logged.numerics if logged else None
    if prepared and prepared.convergence:
        numerics = CheckedNumerics.model_validate(vars(prepared.convergence))
    settings = json.loads(json.dumps(oracle.label_settings(), default=str), parse_constant=str)
    requirement = settings.pop("requirement", None) or task.requirement
    return Session(
        format_version=FORMAT_VERSION,
        time=time.time(),
        run=options.run_id,
        name=task.name,
        study=task.study,
        study_file=None if task.study_path is None else str(task.study_path),
        **task.space.definition,
        uncertain=task.uncertain.parameters,
        uncertain_correlations=task.uncertain.correlations,
        seeds=task.uncertain.seeds,
        requirement=requirement,
        plan=task.plan,
        given=None,
        oracle=OracleIdentity(kind=type(oracle).__name__, settings=settings, files=file_hashes(oracle.model_files())),
        programs=file_hashes(programs_of(oracle)),
        algorithms=available(task.goal, task.plan, task.space, task.strategy),
        environment=environment(),
        warnings=(),
        numerics=numerics,
        trials=tuple(tuple(task.space.row(theta).tolist()) for theta in (prepared.points if prepared else ())),
        by_people=isinstance(oracle, Correctable),
        tails=task.goal.tails,
    )
