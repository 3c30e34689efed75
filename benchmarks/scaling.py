"""Times everything that users call, at a usual size and at ten times its queries, parameters, requirements and rows.

    python -m benchmarks.scaling [--tasks map replay ...] [--sizes usual queries ...]

Each task runs in a new process. The time is its CPU time without Python's start, and the memory is its peak. The
commands that read a log need the task "map" before them.
"""

import argparse
import importlib
import logging
import multiprocessing
import os
import resource
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir, redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.tables import print_table
from oracle_adapters import Outcome
from verifier import load, verify
from verifier.cli import main as safeset

STUDY = """
[parameters]
{parameters}
[oracle]
kind = "python"
target = "model.py:simulate"
[sampling]
budget = {queries}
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
}


def simulate(size: Size, room: float, theta: dict[str, float]) -> Outcome:
    """Each requirement is a gently curved limit in a direction of its own."""
    point = np.array([theta[name] for name in size.names]) - 0.5
    directions = np.random.default_rng(0).standard_normal((size.requirements, size.parameters))
    along = directions @ point / np.linalg.norm(directions, axis=1)
    margins = room - along - 0.1 * np.sin(5 * np.roll(along, 1)) - 0.5 * np.mean(point**2)
    parts = {f"limit{row}": Outcome(robustness=float(margin)) for row, margin in enumerate(margins)}
    return Outcome(robustness=float(margins.min()), requirements=parts, values={"cost": float(np.exp(-along[0]))})


def _verify(size: Size, log: str, room: float = 0.4, **keywords: Any) -> None:
    box = dict.fromkeys(size.names, (0, 1))
    verify(partial(simulate, size, room), box, budget=size.queries, log=log, **keywords)


def _command(*arguments: str) -> None:
    sys.argv = ["safeset", *arguments]
    try:
        safeset()
    except SystemExit as end:
        assert not end.code, f"safeset {' '.join(arguments)} exited with {end.code}"


def _run(size: Size) -> None:
    parameters = "\n".join(f"{name} = {{ min = 0, max = 1 }}" for name in size.names)
    Path("study.toml").write_text(STUDY.format(parameters=parameters, queries=size.queries))
    Path("model.py").write_text(
        f"from benchmarks import scaling\nsimulate = lambda theta: scaling.simulate(scaling.{size}, 0.4, theta)\n"
    )
    _command("run", "study.toml")


def _pandas(size: Size) -> None:
    importlib.import_module("pandas").read_csv("points.csv").to_csv(sys.stdout, index=False)


TASKS = {
    "map": lambda size: _verify(size, "map.h5", risk=0.05),
    "design": lambda size: _verify(size, "design.h5", goal="design", minimize="cost"),
    "probability": lambda size: _verify(size, "probability.h5", 0.6, goal="probability"),
    "counterexample": lambda size: _verify(size, "counterexample.h5", 3, goal="counterexample"),
    "previous": lambda size: _verify(size, "previous.h5", 0.38, previous="map.h5"),
    "run": _run,
    "report": lambda size: _command("report", "map.h5"),
    "envelope": lambda size: _command("envelope", "map.h5"),
    "export": lambda size: _command("export", "map.h5"),
    "replay": lambda size: _command("replay", "map.h5"),
    "predict": lambda size: _command("predict", "map.h5", "points.csv"),
    "pandas": _pandas,
    "Result.predict": lambda size: load("map.h5").predict(
        np.random.default_rng(0).random((size.rows, size.parameters))
    ),
}
_READ_ROWS = ("map", "predict", "pandas", "Result.predict")


def _timed(task: str, size: Size, folder: Path) -> tuple[float, float]:
    warnings.simplefilter("ignore")
    logging.disable()
    with chdir(folder), Path(os.devnull).open("w") as sink, redirect_stdout(sink), redirect_stderr(sink):
        started = time.process_time()
        TASKS[task](size)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.process_time() - started, peak / 1e6


def measure(task: str, size: Size, folder: Path) -> str:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        seconds, megabytes = process.submit(_timed, task, size, folder).result()
    text = f"{seconds:.1f} s, {megabytes:.0f} MB"
    with suppress(FileNotFoundError):
        text += f", log {(folder / f'{task}.h5').stat().st_size / 1e6:.2f} MB"
    return text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=TASKS)
    parser.add_argument("--sizes", nargs="+", choices=SIZES, default=SIZES)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as root:
        for name in given.sizes:
            size, folder = SIZES[name], Path(root, name)
            folder.mkdir()
            points = np.random.default_rng(0).random((size.rows, size.parameters))
            np.savetxt(folder / "points.csv", points, "%.6f", ",", header=",".join(size.names), comments="")

        def cell(task: str, name: str) -> str:
            return measure(task, SIZES[name], Path(root, name)) if name != "rows" or task in _READ_ROWS else ""

        rows = ([task, *(cell(task, name) for name in given.sizes)] for task in given.tasks)
        print_table("CPU time and peak memory", ["", *given.sizes], rows)


if __name__ == "__main__":
    main()
