"""Reads a study file."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.requirements import Expression, Requirement
from oracle_adapters.core.text_files import open_text
from oracle_adapters.support.isolated import IsolatedOracle
from oracle_adapters.support.running.runner import RunOptions
from verifier.goals import goal_named
from verifier.result import Result, carry_out
from verifier.run.task import Opener, Task
from verifier.settings.plan import Accept, Decision, Guarantee, Plan, Recording, Sampling, Validation
from verifier.settings.schema import Section, parse
from verifier.study.kinds import parse_oracle
from verifier.study.kinds.base import Context, OracleSection

MAX_CHARACTERS = 1_000_000

TABLES: dict[str, type[Section]] = {
    "sampling": Sampling,
    "decision": Decision,
    "validation": Validation,
    "guarantee": Guarantee,
    "accept": Accept,
    "log": Recording,
}


class _Document(Section):
    name: str = ""
    requirement: Any = None
    parameters: dict[str, Any] = {}  # noqa: RUF012 - pydantic copies defaults
    uncertain: Any = None
    constraints: Any = None
    correlations: Any = None
    oracle: dict[str, Any]
    sampling: dict[str, Any] = {}  # noqa: RUF012
    decision: Any = None
    validation: Any = None
    guarantee: Any = None
    accept: Any = None
    log: Any = None


@dataclass(frozen=True)
class Study:
    """A checked study file. `run` and `open_oracle` are for users; the fields are for the command."""

    path: Path
    task: Task
    table: OracleSection
    context: Context

    def run(self, *, log: str | os.PathLike[str] | None = None, resume: bool = False) -> Result:
        """Run the study, as `safeset run` does.

        Args:
            log: the HDF5 file to write, with the report beside it. Without it no file is written.
            resume: continue or extend `log`.
        """
        options = RunOptions(self.table.workers, self.table.timeout, log=None if log is None else Path(log))
        with self.open_oracle() as oracle:
            return carry_out(self.task, oracle, options, resume=resume)

    def open_oracle(self) -> Oracle:
        """The study's oracle. Use it in a `with` block, which ends its processes."""
        with blaming(self.path):
            oracle = self.table.open(self.context)
        oracle.fixed_values = self.task.space.fixed
        if isinstance(oracle, IsolatedOracle):
            oracle.box = self.task.joint.domain
        return oracle


def load_study(path: str | os.PathLike[str]) -> Study:
    """Read and check a study.

    Args:
        path: the TOML file, or a folder that holds study.toml.

    Examples:
        >>> from verifier.examples import write_example
        >>> _ = write_example("van_der_pol", Path("example"))
        >>> with load_study("example").open_oracle() as oracle:
        ...     oracle.label({"x1_0": 0.5, "x2_0": 1.0})
        1
    """
    return read_study(Path(path))


def read_study(path: Path, *, baseline: bool = True, **sampling: int | None) -> Study:
    """Read and check a study. Keywords that are not None replace keys of `[sampling]`.

    Without `baseline`, the study that it names need not exist.
    """
    path = path / "study.toml" if path.is_dir() else path
    text = _read_text(path)
    with blaming(path):
        values = _parse_toml(text)
        _check_places(values)
        document = parse(_Document, values)
        requirement = None if document.requirement is None else Requirement(document.requirement)
        table = parse_oracle(document.oracle, "oracle")
        tables = {name: values[name] for name in TABLES if name in values}
        tables["sampling"] = _with(document.sampling, {key: new for key, new in sampling.items() if new is not None})
        plan = parse(Plan, {**tables, "on_failure": table.on_failure})
        controls, goal = table.control_points(), goal_named(plan.sampling.goal)
        if "parameters" not in values and not controls:
            raise InputError("parameters is missing.")
        box = {
            "correlations": document.correlations,
            "constraints": document.constraints,
            "controls": controls,
            "folder": path.resolve().parent,
        }
        name, last = document.name or path.stem, baseline and plan.sampling.baseline
        fields = {
            "name": name,
            "requirement": requirement.source if requirement else None,
            "study": text,
            "study_path": path.resolve(),
            "baseline": baseline_of(path.resolve().parent / Path(last).expanduser()) if last else None,
        }
        task = Task.of(plan, goal, document.parameters, document.uncertain, box, **fields).with_safe_points()
        if requirement and plan.sampling.minimize:
            requirement = requirement.measuring(Expression(plan.sampling.minimize, has_trace=True).figures)
    return Study(path, task, table, Context(path.resolve().parent, name, task.joint.domain, requirement))


def baseline_of(path: Path) -> Opener:
    """The last version's study is read when its model is needed, as it may name a baseline in turn."""
    if not path.exists():
        raise InputError(f"sampling.baseline: {path} does not exist.")

    @contextmanager
    def opened() -> Iterator[tuple[Oracle, RunOptions]]:
        study = read_study(path, budget=1, baseline=False)
        with study.open_oracle() as oracle:
            yield oracle, RunOptions(study.table.workers, study.table.timeout)

    return opened


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Put the study's name before the message of an InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _with(written: Mapping[str, Any], flags: Mapping[str, int]) -> dict[str, Any]:
    merged = {**written, **flags}
    if "budget" in flags and type(merged.get("initial")) is int:
        merged["initial"] = min(merged["initial"], max(1, flags["budget"]))
    return merged


def _read_text(path: Path) -> str:
    with open_text(path) as stream:
        text = stream.read(MAX_CHARACTERS + 1)
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{path} is longer than {MAX_CHARACTERS:,} characters, which is the limit for a study.")
    return text


def _parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("its brackets are nested too deep.") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip()[:200] if place else ""
        hints = {
            r"\d,\d": "Write decimals with a point.",
            r'"[^"]*\\': "Write a path with / or in 'single quotes'.",
            "[“”‘’]": "Use straight quotation marks.",
            "\u00a0": "Replace the non-breaking spaces with plain ones.",
        }
        hint = next((f"\n{hint}" for pattern, hint in hints.items() if re.search(pattern, line)), "")
        raise InputError(f"not valid TOML: {error}" + (f"\n  {line}{hint}" if line else "")) from None


def _check_places(values: Mapping[str, Any]) -> None:
    """TOML gives a key to the table above it, which is easy to get wrong."""
    tables: dict[str, type[Section]] = {**TABLES, "oracle": OracleSection}
    homes = {key: name for name, table in reversed(tables.items()) for key in table.model_fields}
    for key in values:
        if key in homes:
            raise InputError(f'the key "{key}" belongs under [{homes[key]}].')
    for name in ("parameters", "uncertain", "correlations", "oracle", *TABLES):
        table = values.get(name)
        if isinstance(table, dict) and isinstance(table.get("requirement"), str):
            raise InputError(f'the key "requirement" is under [{name}], but belongs above the first table.')
        if isinstance(table, dict) and isinstance(table.get("constraints"), list | str):
            raise InputError(f'the key "constraints" is under [{name}], but belongs above the first table.')
        if name != "sampling" and isinstance(table, dict) and isinstance(table.get("budget"), int):
            raise InputError(f'the key "budget" is under [{name}], but belongs under [sampling].')
