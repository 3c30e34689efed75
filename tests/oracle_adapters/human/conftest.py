"""Every label in these tests is scripted: a rule stands in for the person."""

import os
import re
import subprocess
import sys

import pytest

BRISK = """
from oracle_adapters.human import case_queue
from verifier.cli import main
case_queue.GRACE = 0.5
main()
"""
PLOTS = """
import numpy as np
from matplotlib.figure import Figure
def trace(theta):
    time = np.linspace(0, 5, 50)
    return {"time": time, "<i>y</i>": theta["a"] * np.sin(time), "other": time}
def image(theta):
    return Figure((3, 2))
def broken(theta):
    raise RuntimeError("no <b>licence</b>")
"""


@pytest.fixture
def serve(tmp_path):
    (tmp_path / "plots.py").write_text(PLOTS)
    runs = []

    def launch(*flags, env=None):
        command = [sys.executable, "-c", BRISK, "run", "study.toml", "--json", *flags]
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        runs.append(subprocess.Popen(command, cwd=tmp_path, encoding="utf-8", env=os.environ | (env or {}), **streams))
        lines = []
        for line in runs[-1].stderr:
            if address := re.search(r"http://\S+", line):
                return runs[-1], address[0]
            lines.append(line)
        raise AssertionError("".join(lines))

    yield launch
    for run in runs:
        with run:
            run.kill()


@pytest.fixture
def human_study(tmp_path):
    def write(oracle="", *, budget=8, tables=""):
        (tmp_path / "study.toml").write_text(
            '[parameters]\na = { min = -2, max = 2, unit = "m/s" }\nb = { min = 0.1, max = 100, scale = "log" }\n'
            f'[oracle]\nkind = "human"\nquestion = "Is it <b>smooth</b>?"\n{oracle}\n'
            f"[sampling]\nbudget = {budget}\ninitial = 4\nbatch = 4\n{tables}\n",
            encoding="utf-8",
        )

    return write
