"""The `safeset` command. This module declares the flags; each job loads only when it is called."""

import atexit
import gc
import json
from importlib import metadata
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from verifier.cli.terminal import guarded

app = typer.Typer(
    help="Map where a black-box simulator meets its requirement, in few simulations.",
    epilog="Exit status: 0 done; 1 a check of [accept] did not pass, an audit found a difference, a counterexample was"
    " sought and found, or no guarantee, safe design or tolerances could be given; 2 wrong input;"
    " 3 the oracle could not run; 130 interrupted. Add --debug to any command for tracebacks.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

StudyFile = Annotated[Path, Argument(metavar="STUDY", help="The study file.")]
LogFile = Annotated[Path, Argument(metavar="LOG", help="The HDF5 log of a run.")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Workers = Annotated[int | None, Option(min=1, max=1024, help="Simulations at once, in place of the study's number.")]
Cost = Annotated[float | None, Option("--false-safe-cost", help="Read the log at this cost of a false safe.")]


def _version(asked: bool) -> None:
    if asked:
        print(f"safeset {metadata.version('safeset')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, Option("--version", callback=_version, is_eager=True, help="Print the version.")] = False,
) -> None:
    pass


@app.command()
def demo(
    folder: Annotated[Path | None, Argument(metavar="[DIR]", help="Default: a new folder, safeset-demo.")] = None,
    as_json: Json = False,
) -> None:
    """Map a bundled adaptive controller, measure the map's error, and certify a region."""
    from verifier.cli.starting import demo

    raise typer.Exit(demo(folder, as_json))


@app.command()
def init(
    folder: Annotated[Path, Argument(metavar="DIR")],
    example: Annotated[str | None, Option(metavar="NAME", help="A bundled example. Default: van_der_pol.")] = None,
    fmu: Annotated[Path | None, Option(metavar="FILE", help="Write the study from this FMU or SSP system.")] = None,
    matlab: Annotated[
        Path | None, Option(metavar="FILE", help="Write the study for this MATLAB function or Simulink model.")
    ] = None,
) -> None:
    """Write a commented DIR/study.toml, and what it needs."""
    from verifier.cli.starting import init

    init(folder, example, fmu, matlab)


@app.command()
def variables(
    fmu: Annotated[Path, Argument(metavar="FMU")],
    pattern: Annotated[
        str, Argument(metavar="[PATTERN]", help="Part of a name or a description, a causality, or a name with * and ?.")
    ] = "",
) -> None:
    """Search the variables of an FMU or an SSP system. Outputs and top-level names come first."""
    from verifier.cli.searching import variables

    variables(fmu, pattern)


@app.command()
def check(
    study: StudyFile,
    more: Annotated[list[str] | None, Argument(metavar="", hidden=True)] = None,
    at: Annotated[list[str] | None, Option(metavar="NAME=VALUE ...", help="Try just this point.")] = None,
) -> None:
    """Validate a study, try a few queries, and estimate the run's time."""
    from verifier.cli.checking import check

    raise typer.Exit(check(study, [*(at or []), *(more or [])]))


@app.command()
def run(
    study: StudyFile,
    log: Annotated[Path | None, Option("--output", "-o", metavar="LOG", help="Default: STUDY with .h5.")] = None,
    resume: Annotated[bool, Option("--resume", help="Continue the log, or extend it to a larger budget.")] = False,
    budget: Annotated[int | None, Option(help="Labels to learn from, in place of the study's number.")] = None,
    seed: Annotated[int | None, Option(help="In place of the study's seed.")] = None,
    workers: Workers = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    junit: Annotated[Path | None, Option(metavar="FILE", help="Also write the verdict as JUnit XML.")] = None,
    as_json: Json = False,
) -> None:
    """Learn the safe set. Writes the log, and the report beside it."""
    from verifier.cli.running import Flags, run

    raise typer.Exit(run(study, Flags(log, resume, budget, seed, workers, scheduler, as_json, junit)))


@app.command()
def predict(
    log: LogFile,
    points: Annotated[Path, Argument(metavar="POINTS.csv")],
    cost: Cost = None,
    by_requirement: Annotated[
        bool, Option("--by-requirement", help="Add the limiting requirement, and each one's p_safe.")
    ] = False,
) -> None:
    """Print the points as CSV, with label, p_safe and certified.

    label (1 or -1) and p_safe are the map's prediction for the point. certified says that it lies in the region whose
    unsafe share the guarantee bounds, and is no sign-off for that point. Under chance, p_fail is the estimated chance
    that one run there violates.
    """
    from verifier.cli.reading import predict

    predict(log, points, cost, by_requirement)


@app.command()
def tolerances(
    log: LogFile,
    more: Annotated[list[str] | None, Argument(metavar="", hidden=True)] = None,
    at: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE ...", help="The nominal design. Default: the one with most room.")
    ] = None,
    cost: Cost = None,
    as_json: Json = False,
) -> None:
    """Print the widest ranges round a nominal design that the map is confident of."""
    from verifier.cli.tolerances import tolerances

    raise typer.Exit(tolerances(log, [*(at or []), *(more or [])], cost, as_json))


@app.command()
def report(
    log: LogFile,
    file: Annotated[Path | None, Option("--output", "-o", metavar="FILE", help="Default: LOG with .html.")] = None,
    cost: Cost = None,
) -> None:
    """Write the report, one self-contained HTML file."""
    from verifier.cli.reading import report

    report(log, file, cost)


@app.command()
def envelope(
    log: LogFile,
    file: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="A .c or .fmu. Default: LOG with .c.")
    ] = None,
) -> None:
    """Write the certified region as one C99 file, or as an FMU, for use without Python."""
    from verifier.cli.reading import envelope

    envelope(log, file)


@app.command()
def replay(
    log: LogFile,
    other: Annotated[Path | None, Argument(metavar="[STUDY]", help="For --oracle. Default: the run's study.")] = None,
    oracle: Annotated[bool, Option("--oracle", help="Also put the queries to the oracle again.")] = False,
    study: Annotated[Path | None, Option(metavar="FILE", help="The same as STUDY.")] = None,
    sample: Annotated[int | None, Option(min=1, help="For --oracle: ask only this many queries.")] = None,
    expect: Annotated[str | None, Option(metavar="DIGEST", help="The digest that the run printed.")] = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Audit a log: check its hash chain, and derive every step again."""
    from verifier.cli.auditing import Rerun, audit

    again = Rerun(study or other, sample, workers) if oracle or study or other or sample else None
    raise typer.Exit(audit(log, expect, again, as_json))


@app.command()
def export(log: LogFile) -> None:
    """Print every query as CSV."""
    from verifier.cli.reading import export

    export(log)


@app.command()
def schema() -> None:
    """Print the study file's JSON Schema, with which an editor completes and checks it."""
    from verifier.study.json_schema import study_schema

    print(json.dumps(study_schema(), indent=1))


@app.command()
def worker(
    endpoint: Annotated[str, Argument(metavar="ENDPOINT", help="The verifier's, such as tcp://127.0.0.1:5557.")],
    study: StudyFile,
    keys: Annotated[Path | None, Option(metavar="DIR", help="The CURVE keys. Default: SAFESET_KEYS.")] = None,
    name: Annotated[str | None, Option(help="Its name in the log. Default: host and process id.")] = None,
) -> None:
    """Serve a study's oracle over ZeroMQ. The token comes from SAFESET_TOKEN."""
    from verifier.cli.serving import worker

    worker(endpoint, study, keys, name)


@app.command()
def keys(folder: Annotated[Path, Argument(metavar="DIR")]) -> None:
    """Make the CURVE keys that workers on other machines need."""
    from verifier.cli.serving import keys

    keys(folder)


def main() -> None:
    # The collector would pass over the libraries' objects many times on import, and again at the exit.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    guarded(lambda arguments: app(arguments, prog_name="safeset"))
