"""Labels per second on the cl_mrac FMU, beside loops over fmpy.simulate_fmu, and memory over many queries.

    python -m benchmarks.fmu_speed [--points 100] [--rounds 3] [--memory-queries 10000]

Every contender labels the same points, and must give the same labels. They take turns, and each keeps its best round,
so that other load on the machine matters little. Start-up is left out for all of them. The output is the
two tables of docs/fmu.md.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

import fmpy
import numpy as np
import psutil
from scipy.stats import qmc

import fmus
from oracle_adapters import FmuOracle
from oracle_adapters.parameter import Theta
from oracle_adapters.running.runner import Job, RunOptions

REQUIREMENT = "always[0, 40] abs(e1) <= 1"
FRESH, REUSED = "`fmpy.simulate_fmu`", "`fmpy.simulate_fmu`, reused instance"
ROBUSTNESS, TWO, LABELS = "safeset", "safeset, `workers = 2`", "safeset, `robustness = false`"

Labeller = Callable[[Sequence[Theta]], list[int]]


def box_points(count: int) -> list[Theta]:
    points = qmc.scale(qmc.Halton(2, seed=0).random(count), [-8, -10], [8, 10])
    return [{"theta1": float(first), "theta2": float(second)} for first, second in points]


def fmpy_label(path: Path, theta: Theta, **reused: object) -> int:
    trace = fmpy.simulate_fmu(
        str(path), stop_time=40, output_interval=0.01, start_values=dict(theta), output=["e1"], **reused
    )
    return 1 if np.abs(trace["e1"]).max() <= 1 else -1


def fmpy_reused(path: Path) -> Labeller:
    folder = fmpy.extract(path, path.with_suffix(""))
    description = fmpy.read_model_description(folder)
    instance = fmpy.instantiate_fmu(str(folder), description)

    def label(theta: Theta) -> int:
        instance.reset()
        return fmpy_label(folder, theta, model_description=description, fmu_instance=instance)

    return lambda points: [label(theta) for theta in points]


def safeset(stack: ExitStack, path: Path, *, workers: int, robustness: bool) -> Labeller:
    """Queries as a run makes them: through the runner, to child processes, each under a timeout."""
    oracle = FmuOracle(path, REQUIREMENT, stop_time=40, step=0.01, robustness=robustness)
    runner = stack.enter_context(oracle.open_runner(RunOptions(workers=workers, timeout=60)))

    def label(points: Sequence[Theta]) -> list[int]:
        jobs = [Job(row, theta) for row, theta in enumerate(points)]
        labels = {answer.id: answer.outcome.label if answer.outcome else 0 for answer in runner.answer(jobs)}
        return [labels[job.id] for job in jobs]

    return label


def compare_speed(path: Path, points: Sequence[Theta], rounds: int) -> None:
    with ExitStack() as stack:
        contenders: dict[str, Labeller] = {
            FRESH: lambda points: [fmpy_label(path, theta) for theta in points],
            REUSED: fmpy_reused(path),
            ROBUSTNESS: safeset(stack, path, workers=1, robustness=True),
            TWO: safeset(stack, path, workers=2, robustness=True),
            LABELS: safeset(stack, path, workers=1, robustness=False),
        }
        expected: list[int] = []
        rates = dict.fromkeys(contenders, 0.0)
        for label in contenders.values():
            label(points[:10])
        for _ in range(rounds):
            for name, label in contenders.items():
                began = time.perf_counter()
                labels = label(points)
                rates[name] = max(rates[name], len(points) / (time.perf_counter() - began))
                expected = expected or labels
                if labels != expected:
                    sys.exit(f"{name} gave other labels than {FRESH}")
    print(f"{len(points)} points, {expected.count(1)} of them safe, best of {rounds} rounds:\n")
    print("| Loop | Labels a second | × `simulate_fmu` | × reused instance | × one worker |\n|---|--:|--:|--:|--:|")
    for name, rate in rates.items():
        gain = f"{rate / rates[ROBUSTNESS]:.2f}" if name == TWO else ""
        print(f"| {name} | {rate:.0f} | {rate / rates[FRESH]:.1f} | {rate / rates[REUSED]:.1f} | {gain} |")


def watch_memory(path: Path, queries: int) -> None:
    print("\n| Queries | Main process, MB | Child processes, MB |\n|--:|--:|--:|")
    own = psutil.Process()
    with ExitStack() as stack:
        label = safeset(stack, path, workers=2, robustness=True)
        done = 0
        for part in np.array_split(np.array(box_points(queries)), min(queries, 4)):
            done += len(label(part.tolist()))
            children = sum(child.memory_info().rss for child in own.children(recursive=True))
            print(f"| {done:,} | {own.memory_info().rss / 1e6:.0f} | {children / 1e6:.0f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--points", type=int, default=100)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--memory-queries", type=int, default=10_000, help="0 leaves this part out")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = fmus.build("cl_mrac", folder)
        compare_speed(path, box_points(arguments.points), arguments.rounds)
        if arguments.memory_queries:
            watch_memory(path, arguments.memory_queries)


if __name__ == "__main__":
    main()
