"""Times the requirement monitor beside rtamt's discrete-time one, and over growing traces and windows.

python -m benchmarks.monitor_speed
"""

import math
import sys
import time
import typing
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from oracle_adapters import Requirement

SAMPLES = 100_000
FORMULAS = (
    "always (abs(x) <= 5)",
    "always ((x > 1) implies (eventually[0:100] (y < 0)))",
    "eventually (always[0:1000] (x + y < 6))",
    "always ((x < 4) until[0:20] (y > 0))",
    "(x < 4) until (y > 4)",
)


def trace_of(samples: int) -> dict[str, Any]:
    rng = np.random.default_rng(0)
    return {"time": np.arange(samples), "x": rng.normal(size=samples), "y": rng.normal(size=samples)}


def timed(work: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        value = work()
        seconds.append(time.perf_counter() - started)
    return min(seconds), value


def main() -> None:
    sys.modules.setdefault("typing.io", typing)  # rtamt's ANTLR imports it, and Python 3.13 removed it
    import rtamt

    trace = trace_of(SAMPLES)
    # A calm end, so that both monitors find the deciding sample before it.
    trace["x"][-2000:], trace["y"][-2000:] = np.tile([0, 3.9], 1000), np.tile([-1, 4.1], 1000)
    trace["x"][-1], trace["y"][-1] = 0, 7
    lists = {name: values.tolist() for name, values in trace.items()}
    print("| Requirement | safeset | rtamt | Ratio |\n|---|--:|--:|--:|")
    for formula in FORMULAS:
        peer = rtamt.StlDiscreteTimeSpecification()
        for name in "xy":
            peer.declare_var(name, "float")
        peer.spec = formula
        peer.parse()
        ours, outcome = timed(partial(Requirement(formula).evaluate, trace), 5)
        theirs, values = timed(partial(peer.evaluate, lists), 2)
        assert math.isclose(outcome.robustness, values[0][1]), (formula, outcome.robustness, values[0][1])
        print(f"| `{formula}` | {1000 * ours:.1f} ms | {1000 * theirs:.0f} ms | {theirs / ours:.0f} |")
    print("\n| Samples | Window of 10 | Window of a quarter of the trace |\n|--:|--:|--:|")
    for samples in (10**4, 10**5, 10**6):
        formulas = (f"always[0:{samples // 2}] eventually[0:{window}] x > 0" for window in (10, samples // 4))
        seconds = [timed(partial(Requirement(each).evaluate, trace_of(samples)), 3)[0] for each in formulas]
        print(f"| {samples:,} | {1000 * seconds[0]:.1f} ms | {1000 * seconds[1]:.1f} ms |")


if __name__ == "__main__":
    main()
