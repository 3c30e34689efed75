"""What a query of kind = "matlab" costs beyond the function itself, in Octave: python -m benchmarks.matlab_overhead"""

import statistics
import tempfile
import time
from pathlib import Path

from oracle_adapters import MatlabOracle

QUERIES = 300
# The function times itself, and the rest of a query's time is the overhead.
MODEL = """function r = model(theta)
    started = tic;
    if theta.samples
        r.time = linspace(0, 10, theta.samples);
        r.y = sin(theta.a * r.time);
    else
        r.y = theta.a;
    end
    r.seconds = toc(started);
end
"""


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        (target := Path(folder) / "model.m").write_text(MODEL)
        for samples in (0, 100, 1000, 10_000):
            with MatlabOracle(target, "max(y) < 2" if samples else "y < 2", command=["octave-cli"]) as oracle:
                overheads = []
                for number in range(QUERIES + 1):
                    started = time.perf_counter()
                    outcome = oracle.evaluate({"a": 1 + number / 7, "samples": samples})
                    overheads.append(1000 * (time.perf_counter() - started - outcome.values["seconds"]))
            del overheads[0]  # the first query starts the worker
            median, mean = statistics.median(overheads), statistics.mean(overheads)
            print(f"{samples:6} samples: median {median:.2f} ms, mean {mean:.2f} ms")


if __name__ == "__main__":
    main()
