"""Times the refusal of a huge file of initial points, and the reading of long tables and traces, each in a new process.

python -m benchmarks.table_speed
"""

import math
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.tables import print_table

TRACE_BYTES = 60_000_000
ROWS = 500_000
STUDY = """
requirement = "always temp <= 60"
[parameters]
a = {{ min = 0, max = 1 }}
b = {{ min = 0, max = 1 }}
[oracle]
kind = "command"
command = [{python!r}, "-c", "import shutil, sys; shutil.copyfileobj(open('trace.txt', 'rb'), sys.stdout.buffer)"]
[sampling]
budget = 250
initial = "points.csv"
"""
REFUSE = """
sys.argv = ["safeset", "run", "study.toml"]
try:
    main()
except SystemExit as end:
    assert end.code == 2
"""
JUDGE = """
with load_study("study.toml").open_oracle() as oracle:
    outcome = oracle.evaluate({"a": 0.5, "b": 0.5})
assert outcome.label == 1 and len(outcome.trace["time"]) == int(sys.argv[1])
"""
READ = """
from oracle_adapters.support.tables import read_table
table = read_table("trace.txt", ["time", "temp"])
assert all(len(table.numbers(name)) == int(sys.argv[1]) for name in ("time", "temp", "p"))
"""
MEASURE = """
import resource, sys, time
import verifier.cli.running
from verifier import load_study
from verifier.cli import main
start = time.process_time()
{work}
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(time.process_time() - start, start, peak)
"""
# title: header, row, and the letters to swap
TRACES = {
    "CSV, 6 digits": ("time,temp,p,q", "{:d},{:.6g},{:.6g},{:.6g}", {}),
    "CSV, 17 digits": ("time,temp,p,q", "{:d},{!r},{!r},{!r}", {}),
    "semicolons, decimal commas, a text column": ("time;temp;p;phase", "{:d};{:.6g};{:.6g};hold", {".": ","}),
    "spaces, Fortran exponents": ("# TIME TEMP P Q", " {:14.7E} {:14.7E} {:14.7E} {:14.7E}", {"E": "D"}),
}


def measured(folder: Path, work: str, *arguments: str) -> list[str]:
    command = [sys.executable, "-c", MEASURE.format(work=work), *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    assert work != REFUSE or "more than the budget" in " ".join(done.stderr.split()), done.stderr
    seconds, start, peak = map(float, done.stdout.split()[-3:])
    return [f"{seconds:.2f} s", f"{start:.1f} s", f"{peak / 1e6:.0f} MB"]


def write_trace(path: Path, header: str, row: str, swaps: dict[str, str], rows: float = math.inf) -> int:
    values, count = np.random.default_rng(0).uniform(0, 50, (10_000, 3)).tolist(), 0
    with path.open("w") as file:
        file.write(header + "\n")
        while file.tell() < TRACE_BYTES and count < rows:
            text = "".join(row.format(count + at, *each) + "\n" for at, each in enumerate(values))
            file.write(text.translate(str.maketrans(swaps)))
            count += len(values)
        file.write("NORMAL TERMINATION\n" if count < rows else "")
    return count


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "study.toml").write_text(STUDY.format(python=Path(sys.executable).as_posix()))
        block = "".join(f"{a:.6f},{b:.6f}\n" for a, b in np.random.default_rng(0).random((100_000, 2)).tolist())
        with (folder / "points.csv").open("w") as file:
            file.writelines(["a,b\n", *[block] * 60])
        rows = [["`safeset run` refuses initial points", "6,000,000", *measured(folder, REFUSE)]]
        for title, form in TRACES.items():
            count = write_trace(folder / "trace.txt", *form)
            rows.append([f"a 60 MB trace is judged: {title}", f"{count:,}", *measured(folder, JUDGE, str(count))])
            count = write_trace(folder / "trace.txt", *form, ROWS)
            rows.append([f"a trace is judged: {title}", f"{count:,}", *measured(folder, JUDGE, str(count))])
            rows.append([f"three columns are read: {title}", f"{count:,}", *measured(folder, READ, str(count))])
    print_table("Long files", ["Task", "Rows", "CPU time", "Python's start and imports", "Peak memory"], rows)


if __name__ == "__main__":
    main()
