"""Times everything that users call, at a usual size and at ten times its queries, parameters, requirements and rows.

    python -m benchmarks.scaling [--tasks "verify map" "replay map" ...] [--sizes usual queries ...]

Each task runs in a new process. The time is its CPU time without Python's start, and the memory is its peak. "verify"
is a whole run from Python, and "run" the same from the command, whose simulator is in a worker that is not counted.
"replay GOAL" needs "verify GOAL" before it. "previous", and all else that reads a log, needs "verify map".
The size "long", of 3,000 queries, is run only if it is named.
"""

import argparse
import importlib
import json
import logging
import multiprocessing
import os
import resource
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.tables import print_table
from oracle_adapters import Outcome
from verifier import load, verify
from verifier.cli import main as safeset
from verifier.space import Floats

STUDY = """
[parameters]
{parameters}
[oracle]
kind = "python"
target = "model.py:simulate"
[sampling]
budget = {queries}
{sampling}
"""


@dataclass(frozen=True)
class Size:
    queries: int = 150
    parameters: int = 3
    requirements: int = 2
    rows: int = 50_000

    @property
    def names(self) -> list[str]:
        return [f"x{column}" for column in range(self.parameters)]


SIZES = {
    "usual": Size(),
    "queries": Size(queries=1_500),
    "parameters": Size(parameters=30),
    "requirements": Size(requirements=20),
    "rows": Size(rows=500_000),
    "long": Size(queries=3_000),
}
# name: the room that the limits leave, the keys of [sampling], and those of [guarantee]
GOALS: dict[str, tuple[float, dict[str, Any], dict[str, Any]]] = {
    "map": (0.4, {}, {"risk": 0.05, "samples": 1000}),
    "design": (0.4, {"goal": "design", "minimize": "cost"}, {}),
    "probability": (0.6, {"goal": "probability"}, {}),
    "counterexample": (3, {"goal": "counterexample"}, {}),
    "previous": (0.38, {"previous": "map.h5"}, {}),
}
# name: how pandas writes and reads that form of the points file
FORMS: dict[str, dict[str, Any]] = {"commas": {}, "semicolons": {"sep": ";", "decimal": ","}}


def simulate(size: Size, room: float, theta: dict[str, float]) -> Outcome:
    """Each requirement is a gently curved limit in a direction of its own."""
    point = np.array([theta[name] for name in size.names]) - 0.5
    directions = np.random.default_rng(0).standard_normal((size.requirements, size.parameters))
    along = directions @ point / np.linalg.norm(directions, axis=1)
    margins = room - along - 0.1 * np.sin(5 * np.roll(along, 1)) - 0.5 * np.mean(point**2)
    parts = {f"limit{row}": Outcome(robustness=float(margin)) for row, margin in enumerate(margins)}
    return Outcome(robustness=float(margins.min()), requirements=parts, values={"cost": float(np.exp(-along[0]))})


def _verify(goal: str, size: Size) -> None:
    room, sampling, guarantee = GOALS[goal]
    box = dict.fromkeys(size.names, (0, 1))
    claim = {"risk": guarantee["risk"], "guarantee_samples": guarantee["samples"]} if guarantee else {}
    verify(partial(simulate, size, room), box, budget=size.queries, log=f"{goal}.h5", **sampling, **claim)


def _command(*arguments: str) -> None:
    sys.argv = ["safeset", *arguments]
    try:
        safeset()
    except SystemExit as end:
        assert not end.code, f"safeset {' '.join(arguments)} exited with {end.code}"


def _keys(table: dict[str, Any]) -> str:
    return "".join(f"{key} = {json.dumps(value)}\n" for key, value in table.items())


def _run(goal: str, size: Size) -> None:
    room, sampling, guarantee = GOALS[goal]
    parameters = "\n".join(f"{name} = {{ min = 0, max = 1 }}" for name in size.names)
    study = STUDY.format(parameters=parameters, queries=size.queries, sampling=_keys(sampling))
    Path(f"run-{goal}.toml").write_text(f"{study}[guarantee]\n{_keys(guarantee)}" if guarantee else study)
    Path("model.py").write_text(
        f"from benchmarks import scaling\nsimulate = lambda theta: scaling.simulate(scaling.{size}, {room}, theta)\n"
    )
    _command("run", f"run-{goal}.toml")


def _replay(goal: str, size: Size) -> None:
    _command("replay", f"{goal}.h5")


def _predict(form: str, size: Size) -> None:
    _command("predict", "map.h5", f"{form}.csv")


def _pandas(form: str, size: Size) -> None:
    importlib.import_module("pandas").read_csv(f"{form}.csv", **FORMS[form]).to_csv(sys.stdout, index=False)


def _points(size: Size) -> Floats:
    return np.random.default_rng(0).random((size.rows, size.parameters))


def write_points(size: Size, folder: Path) -> None:
    frame = importlib.import_module("pandas").DataFrame(_points(size), columns=size.names)
    for form, keywords in FORMS.items():
        frame.to_csv(folder / f"{form}.csv", index=False, float_format="%.6f", **keywords)


ON_ROWS: dict[str, Callable[[Size], object]] = {
    **{f"{work.__name__[1:]} {form}": partial(work, form) for form in FORMS for work in (_predict, _pandas)},
    "Result.predict": lambda size: load("map.h5").predict(_points(size)),
}
TASKS: dict[str, Callable[[Size], object]] = {
    **{f"{work.__name__[1:]} {goal}": partial(work, goal) for goal in GOALS for work in (_verify, _run, _replay)},
    "report": lambda size: _command("report", "map.h5"),
    "Result.summary": lambda size: load("map.h5").summary,
    "envelope": lambda size: _command("envelope", "map.h5"),
    "export": lambda size: _command("export", "map.h5"),
    "Result.to_dataframe": lambda size: load("map.h5").to_dataframe(),
    **ON_ROWS,
}


def _timed(task: str, size: Size, folder: Path) -> tuple[float, float]:
    warnings.simplefilter("ignore")
    logging.disable()
    with chdir(folder), Path(os.devnull).open("w") as sink, redirect_stdout(sink), redirect_stderr(sink):
        started = time.process_time()
        TASKS[task](size)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.process_time() - started, peak / 1e6


def _in_a_new_process(work: Callable[..., Any], *arguments: object) -> Any:
    """A child's peak memory starts at its parent's, so the parent does no work of its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(work, *arguments).result()


def measure(task: str, size: Size, folder: Path) -> str:
    seconds, megabytes = _in_a_new_process(_timed, task, size, folder)
    text = f"{seconds:.1f} s, {megabytes:.0f} MB"
    if task.startswith("verify"):
        text += f", log {(folder / f'{task.split()[1]}.h5').stat().st_size / 1e6:.2f} MB"
    return text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=TASKS)
    parser.add_argument("--sizes", nargs="+", choices=SIZES, default=[name for name in SIZES if name != "long"])
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as root:
        for name in given.sizes:
            Path(root, name).mkdir()
            _in_a_new_process(write_points, SIZES[name], Path(root, name))

        def cell(task: str, name: str) -> str:
            is_needed = name != "rows" or task in ("verify map", *ON_ROWS)
            return measure(task, SIZES[name], Path(root, name)) if is_needed else ""

        rows = ([task, *(cell(task, name) for name in given.sizes)] for task in given.tasks)
        print_table("CPU time and peak memory", ["", *given.sizes], rows)


if __name__ == "__main__":
    main()
