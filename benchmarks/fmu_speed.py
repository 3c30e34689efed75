"""The cost of a label on the cl_mrac FMU, beside a bare C loop and fmpy.simulate_fmu, and memory over many queries.

    python -m benchmarks.fmu_speed [--points 100] [--rounds 9] [--memory-queries 10000]

Every contender labels the same points, and must give the same labels. They take turns, and each keeps its best round,
so that other load on the machine matters little. The time is that of the CPU, in all processes, without start-up.
"""

import argparse
import math
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import fmpy
import numpy as np
import psutil
from scipy.stats import qmc

import fmus
from benchmarks.compiled import CompiledModel
from oracle_adapters import FmuOracle
from oracle_adapters.core.parameter import Theta
from oracle_adapters.fmu.master.simulator import LOADS_PER_PROCESS
from oracle_adapters.support.running.runner import Job, Runner, RunOptions

REQUIREMENT = "always[0, 40] abs(e1) <= 1"
BARE = "a bare C loop"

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


def c_loop() -> Labeller:
    model = CompiledModel("cl_mrac", ["theta1", "theta2"], "e1", REQUIREMENT, 40)
    return lambda points: [
        1 if np.abs(model.trace(np.array([*theta.values()]), "e1")).max() <= 1 else -1 for theta in points
    ]


def through_runner(runner: Runner, points: Sequence[Theta]) -> list[int]:
    """Queries as a run makes them: to child processes, each under a timeout, and back with their traces."""
    jobs = [Job(row, theta) for row, theta in enumerate(points)]
    labels = {answer.id: answer.outcome.label if answer.outcome else 0 for answer in runner.answer(jobs)}
    return [labels[job.id] for job in jobs]


def safeset(stack: ExitStack, path: Path, *, workers: int, robustness: bool) -> Labeller:
    oracle = FmuOracle(path, REQUIREMENT, stop_time=40, step=0.01, robustness=robustness)
    return partial(through_runner, stack.enter_context(oracle.open_runner(RunOptions(workers=workers, timeout=60))))


def in_worker(stack: ExitStack, path: Path) -> Labeller:
    """What a worker does for a query, without the way there and back."""
    simulator = stack.enter_context(FmuOracle(path, REQUIREMENT, stop_time=40, step=0.01)).inner()
    stack.callback(simulator.close)
    return lambda points: [simulator.evaluate(theta).label for theta in points]


def cpu_time() -> float:
    """Of this process and its children. It needs Linux, where psutil would count in whole ticks of 10 ms."""
    children = psutil.Process().children(recursive=True)
    nanoseconds = sum(int(Path(f"/proc/{child.pid}/schedstat").read_text().split()[0]) for child in children)
    return time.process_time() + nanoseconds / 1e9


def compare_speed(path: Path, points: Sequence[Theta], rounds: int) -> None:
    with ExitStack() as stack:
        contenders: dict[str, Labeller] = {
            BARE: c_loop(),
            "safeset, inside a worker": in_worker(stack, path),
            "safeset": safeset(stack, path, workers=1, robustness=True),
            "safeset, `robustness = false`": safeset(stack, path, workers=1, robustness=False),
            "`fmpy.simulate_fmu`, reused instance": fmpy_reused(path),
            "`fmpy.simulate_fmu`": lambda points: [fmpy_label(path, theta) for theta in points],
        }
        expected = contenders[BARE](points)
        best = dict.fromkeys(contenders, math.inf)
        for label in contenders.values():
            label(points[:10])
        for _ in range(rounds):
            for name, label in contenders.items():
                began = cpu_time()
                labels = label(points)
                best[name] = min(best[name], (cpu_time() - began) / len(points))
                if labels != expected:
                    sys.exit(f"{name} gave other labels than {BARE}")
    print(f"{len(points)} points, {expected.count(1)} of them safe, best of {rounds} rounds:\n")
    print("| Loop | CPU time of a label, ms | × the C loop |\n|---|--:|--:|")
    for name, seconds in best.items():
        print(f"| {name} | {1000 * seconds:.2f} | {seconds / best[BARE]:.1f} |")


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
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--memory-queries", type=int, default=10_000, help="0 leaves this part out")
    arguments = parser.parse_args()
    if arguments.points * arguments.rounds + 10 > LOADS_PER_PROCESS:
        parser.error(f"a worker is replaced after {LOADS_PER_PROCESS} queries: ask for fewer points or rounds")
    with tempfile.TemporaryDirectory() as folder:
        path = fmus.build("cl_mrac", folder)
        compare_speed(path, box_points(arguments.points), arguments.rounds)
        if arguments.memory_queries:
            watch_memory(path, arguments.memory_queries)


if __name__ == "__main__":
    main()
