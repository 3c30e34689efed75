"""The time of one call of the C envelope.

python -m benchmarks.envelope
"""

import logging
import subprocess
import tempfile
import warnings
from pathlib import Path

from benchmarks.problems import PROBLEMS
from benchmarks.tables import print_table
from oracle_adapters import FunctionOracle
from verifier import Result, verify
from verifier.envelope import write_envelope

TIMER = """
#include <stdio.h>
#include <time.h>
#include "envelope.c"
static const double points[][SAFESET_PARAMETERS] = { %s };
int main(void) {
  int yes = 0;
  const clock_t start = clock();
  for (int i = 0; i < 20000; i++) yes += safeset_certified(points[i %% SAFESET_COUNT(points)]);
  printf("%%.1f", 1e6 * (double)(clock() - start) / CLOCKS_PER_SEC / 20000);
  return !yes;
}
"""


def microseconds(result: Result) -> str:
    """At certified points, which take longest, as every test must pass there."""
    theta = result._found.map.survey[0]
    rows = ", ".join(f"{{ {repr(row)[1:-1]} }}" for row in theta[result.certified(theta)][:200].tolist())
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        write_envelope(result.account, folder / "envelope.c")
        (folder / "timer.c").write_text(TIMER % rows)
        subprocess.run(["cc", "-O2", "timer.c", "-o", "timer", "-lm"], cwd=folder, check=True)
        return subprocess.run([folder / "timer"], capture_output=True, text=True, check=True).stdout


def main() -> None:
    warnings.simplefilter("ignore")
    logging.disable()
    traced = PROBLEMS["cl_mrac"].robustness
    oracles = {name: PROBLEMS[name].outcome for name in ("four_branch", "oscillator")}
    oracles["cl_mrac"] = FunctionOracle(traced.simulate, traced.requirement)
    results = ((name, verify(oracle, PROBLEMS[name].box, budget=250, risk=0.05)) for name, oracle in oracles.items())
    rows = (
        [name, result._found.space.dimension, len(result._found.map.model.parts), microseconds(result)]
        for name, result in results
    )
    print_table("250 queries, cc -O2", ["problem", "parameters", "parts", "µs a call"], rows)


if __name__ == "__main__":
    main()
