"""`safeset run`."""

import json
import tomllib
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from oracle_adapters.core.errors import OracleError
from oracle_adapters.support.running.runner import AwaitingLabels, RunOptions
from verifier.cli.terminal import note, show, wrapped
from verifier.log.reader import Log
from verifier.log.writer import LogWriteError
from verifier.progress import progress_bar
from verifier.report.files import report_path, without_stale_results, write_junit, write_report
from verifier.report.summary import Summary
from verifier.result import Result, summary_of
from verifier.run import loop
from verifier.study.loader import Study, read_study
from verifier.wording import command_for_any_shell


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
    path = flags.log or (study_file / "study.toml" if study_file.is_dir() else study_file).with_suffix(".h5")
    with without_stale_results(path, flags.junit):
        return _run(read_study(study_file, budget=flags.budget, seed=flags.seed), flags, path)


def _run(study: Study, flags: Flags, path: Path) -> int:
    if flags.resume and path.exists():
        study = _with_earlier_flags(study, flags, path)
    elif flags.resume:
        note(f"There is no {path} yet, so this starts a new run.")
    again = _resume_command(study, flags, path)
    try:
        log = _carry_out(study, flags, path)
    except KeyboardInterrupt:
        note(f"\nInterrupted. Every answer is saved. To go on:\n  {again}" if path.exists() else "\nInterrupted.")
        return 130
    except AwaitingLabels as waiting:
        note(f"{waiting}\nTo go on:\n  {again}")
        log = Log.read(path)
    except (OracleError, LogWriteError) as error:
        if path.exists():
            error.add_note(f"To go on: {again}\nIf the model or the study has to change, start a new log with -o.")
        raise
    return _conclude(summary_of(log), path, flags)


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


def _conclude(summary: Summary, path: Path, flags: Flags) -> int:
    """The result is shown first, so that a file that cannot be written does not hide it."""
    result, tell = Result(summary), note if flags.as_json else show
    if flags.as_json:
        show(json.dumps(result.summary, indent=2))
    elif summary.found.history.result:
        show(wrapped(str(result)))
    if flags.junit:
        write_junit(summary, flags.junit)
    places = {"Log": path, "Report": report_path(path), "Inputs": write_report(summary, report_path(path))}
    if flags.as_json or summary.found.history.result:
        tell("\n".join(f"{title + ':':12}{place}" for title, place in places.items() if place))
    return int(summary.found.verdict.failed)


def _with_earlier_flags(study: Study, flags: Flags, path: Path) -> Study:
    """--budget and --seed of the run stay in force, unless they are given anew or the study's own have changed."""
    session = Log.read(path).history.session
    if not session.study:
        return study
    before, now = (tomllib.loads(text).get("sampling", {}) for text in (session.study, study.task.study))
    kept = {key: getattr(session.plan.sampling, key) for key in ("budget", "seed") if before.get(key) == now.get(key)}
    given = {key: value for key, value in (("budget", flags.budget), ("seed", flags.seed)) if value is not None}
    return read_study(study.path, budget=(kept | given).get("budget"), seed=(kept | given).get("seed"))


def _resume_command(study: Study, flags: Flags, path: Path) -> str:
    words = ["safeset", "run", str(study.path), "-o", str(path), "--resume"]
    for name in ("budget", "seed", "workers", "scheduler", "junit"):
        if (value := getattr(flags, name)) is not None:
            words += [f"--{name}", str(value)]
    return command_for_any_shell(words)
