"""Model exchange of OpenModelica's exports, beside PyFMI and FMPy at the same tolerance and samples.

    python -m benchmarks.exchange_speed PYTHON [--points 30] [--rounds 3]

PYTHON is an interpreter that has PyFMI, which conda-forge offers. The first run needs omc on the PATH. All three run
CVode. They take turns, and each keeps its best round. The time is that of the CPU, in all processes, without start-up.
A label is wrong if it differs from that of OpenModelica's own simulation, as in modelica_exports.py.
"""

import argparse
import json
import math
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import fmpy
from scipy.stats import qmc

from benchmarks.fmu_speed import cpu_time, through_runner
from benchmarks.modelica_exports import CASES, export, exporters_label
from benchmarks.tables import print_table
from oracle_adapters import FmuOracle, Requirement
from oracle_adapters.support.running.runner import RunOptions

TOLERANCE, SAMPLES = 1e-6, 500


def with_pyfmi(python, fmu, requirement, points):
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder, "answer.json")
        sweep = {"fmu": str(fmu), "points": points, "signals": requirement.names, "stop_time": requirement.horizon}
        sweep |= {"samples": SAMPLES, "tolerance": TOLERANCE, "answer": str(answer)}
        command = [python, Path(__file__).with_name("pyfmi_sweep.py")]
        done = subprocess.run(command, input=json.dumps(sweep), text=True, cwd=folder, capture_output=True)
        if done.returncode:
            sys.exit(f"PyFMI failed:\n{done.stderr}")
        found = json.loads(answer.read_text())
    return found["seconds"], [requirement.evaluate(trace).label for trace in found["traces"]]


def with_fmpy(folder, requirement, points):
    settings = {"stop_time": requirement.horizon, "output_interval": requirement.horizon / SAMPLES}
    settings |= {"fmi_type": "ModelExchange", "relative_tolerance": TOLERANCE, "output": requirement.names}
    description = fmpy.read_model_description(folder)
    began = time.process_time()
    traces = [
        fmpy.simulate_fmu(folder, start_values=each, model_description=description, **settings) for each in points
    ]
    return time.process_time() - began, [requirement.evaluate(trace).label for trace in traces]


def with_safeset(runner, points):
    began = cpu_time()
    labels = through_runner(runner, points)
    return cpu_time() - began, labels


def compare(case, python, count, rounds):
    fmu, requirement = export(case) / f"{case.name}.fmu", Requirement(case.requirement)
    rows = qmc.scale(qmc.Halton(len(case.box), seed=0).random(count), *zip(*case.box.values(), strict=True))
    points = [dict(zip(case.box, row, strict=True)) for row in rows.tolist()]
    settings = {"interface": "model-exchange", "tolerance": TOLERANCE, "step": requirement.horizon / SAMPLES}
    with (
        tempfile.TemporaryDirectory() as folder,
        FmuOracle(fmu, requirement, **settings) as oracle,
        oracle.open_runner(RunOptions(timeout=60)) as runner,
    ):
        through_runner(runner, points[:1])
        contenders = [
            partial(with_safeset, runner),
            partial(with_pyfmi, python, fmu, requirement),
            partial(with_fmpy, fmpy.extract(fmu, folder), requirement),
        ]
        best, labels = [math.inf] * len(contenders), [[]] * len(contenders)
        for _ in range(rounds):
            for at, contender in enumerate(contenders):
                seconds, labels[at] = contender(points)
                best[at] = min(best[at], seconds)
    truth = [exporters_label(case, fmu.parent, theta).label for theta in points]
    wrong = [sum(label != right for label, right in zip(found, truth, strict=True)) for found in labels]
    times = (f"{1000 * seconds / count:.1f}" for seconds in best)
    return [case.name, *times, f"{best[1] / best[0]:.1f}", ", ".join(map(str, wrong))]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("python")
    parser.add_argument("--points", type=int, default=30)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    header = ["Model", "safeset, ms", "PyFMI, ms", "FMPy, ms", "× PyFMI's speed"]
    rows = (compare(case, arguments.python, arguments.points, arguments.rounds) for case in CASES)
    print_table("CPU time of a simulation", [*header, f"Wrong labels of each, in {arguments.points}"], rows)


if __name__ == "__main__":
    main()
