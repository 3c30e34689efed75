"""`safeset run`."""

import json
import tomllib
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from oracle_adapters.core.errors import OracleError
from oracle_adapters.support.running.runner import AwaitingLabels, RunOptions
from verifier.cli.progress import progress_bar
from verifier.cli.terminal import command_line, note, show, wrapped
from verifier.log.reader import Log
from verifier.log.writer import LogWriteError
from verifier.report.junit import check_junit_path, write_junit
from verifier.result import Result, inputs_path, report_path
from verifier.run import loop
from verifier.study.loader import Study, read_study


@dataclass(frozen=True)
class Flags:
    log: Path | None = None
    resume: bool = False
    budget: int | None = None
    seed: int | None = None
    workers: int | None = None
    scheduler: str | None = None
    as_json: bool = False
    junit: Path | None = None


def run(study_file: Path, flags: Flags) -> int:
    study = read_study(study_file, budget=flags.budget, seed=flags.seed)
    path = flags.log or study.path.with_suffix(".h5")
    if flags.resume and path.exists():
        study = _with_earlier_flags(study, flags, path)
    elif flags.resume:
        note(f"There is no {path} yet, so this starts a new run.")
    if flags.junit:
        check_junit_path(flags.junit)
    again = _resume_command(study, flags, path)
    try:
        log = _carry_out(study, flags, path)
    except KeyboardInterrupt:
        note(f"\nInterrupted. Every answer is saved. To go on:\n  {again}" if path.exists() else "\nInterrupted.")
        return 130
    except AwaitingLabels as waiting:
        note(f"{waiting}\nThen go on with:\n  {again}")
        log = Log.read(path)
    except (OracleError, LogWriteError) as error:
        if path.exists():
            error.add_note(f"To go on: {again}\nIf the model or the study has to change, start a new log with -o.")
        raise
    return _conclude(Result(log), path, flags)


def _carry_out(study: Study, flags: Flags, path: Path) -> Log:
    with ExitStack() as stack:
        oracle = stack.enter_context(study.open_oracle())
        executor = None
        if flags.scheduler is not None:
            from oracle_adapters.support.running.cluster import connect

            executor = stack.enter_context(connect(flags.scheduler))
        options = RunOptions(flags.workers or study.table.workers, study.table.timeout, executor, path)
        if flags.resume or not path.exists():
            note(study.task.cost())
        update = stack.enter_context(progress_bar(enabled=study.table.kind != "human"))
        return loop.run(study.task, oracle, options, resume=flags.resume, watch=update)


def _conclude(result: Result, path: Path, flags: Flags) -> int:
    report = report_path(path)
    places = f"{'Log:':12}{path}\n{'Report:':12}{report}"
    if result.account.presentation.inputs:
        places += f"\n{'Inputs:':12}{inputs_path(report)}"
    if flags.as_json:
        show(json.dumps(result.summary, indent=2))
        note(places)
    elif result.history.result:
        show(f"{wrapped(str(result))}\n{places}")
    if flags.junit:
        write_junit(result.account, flags.junit)
    result.write_report(report)
    return int(result.account.failed)


def _with_earlier_flags(study: Study, flags: Flags, path: Path) -> Study:
    """--budget and --seed of the run stay in force, unless they are given anew or the study's own have changed."""
    session = Log.read(path).history.session
    if not session.study:
        return study
    before, now = (tomllib.loads(text).get("sampling", {}) for text in (session.study, study.task.study))
    kept = {key: getattr(session.plan.sampling, key) for key in ("budget", "seed") if before.get(key) == now.get(key)}
    given = {key: value for key, value in (("budget", flags.budget), ("seed", flags.seed)) if value is not None}
    return read_study(study.path, **kept | given)


def _resume_command(study: Study, flags: Flags, path: Path) -> str:
    words = ["safeset", "run", str(study.path), "-o", str(path), "--resume"]
    for name in ("budget", "seed", "workers", "scheduler", "junit"):
        if (value := getattr(flags, name)) is not None:
            words += [f"--{name}", str(value)]
    return command_line(words)
