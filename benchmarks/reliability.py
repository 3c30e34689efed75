"""goal = "probability" on problems of known probability.

    python -m benchmarks.reliability [--seeds N] [--budget N] [--validation N] [--labels] [--peer] [PROBLEM ...]

The RP problems are from the TNO black-box reliability challenge, as otbenchmark 0.2.1 lists it. RP107 and RP111 have
their exact probabilities here, which are 2% below and 5% above the listed ones. The last five are this project's
own, with exact probabilities. `--peer` runs OpenTURNS' subset sampling instead, and needs `openturns`.
"""

import argparse
import math
import warnings

import numpy as np
from scipy import stats

from benchmarks.tables import print_table
from oracle_adapters import FunctionOracle, Outcome
from verifier import verify
from verifier.settings.box import parse_box


def law(name, mean, sd=None):
    return {"distribution": name, "mean": mean, **({} if sd is None else {"sd": sd})}


def four_branch(a, b):
    return min(3 + 0.1 * (a - b) ** 2 - abs(a + b) / 2**0.5, 7 / 2**0.5 - abs(a - b))


def oblique(*x):
    """It hangs on two directions, to each of which every parameter adds a little."""
    return 3.2 - sum(x) / 4 + 0.6 * math.sin(1.5 * (sum(x[::2]) - sum(x[1::2])) / 4)


N = law("normal", 0, 1)
_RATIO = (math.log(30 / 10) + math.log(1.09 / 1.01) / 2) / math.log(1.01 * 1.09) ** 0.5

PROBLEMS = {
    "RP8": (
        [*[law("lognormal", 120, 12)] * 4, law("lognormal", 50, 10), law("lognormal", 40, 8)],
        lambda a, b, c, d, e, f: a + 2 * b + 2 * c + d - 5 * e - 5 * f,
        7.90e-4,
    ),
    "RP14": (
        [
            (70, 80),
            law("normal", 39, 0.1),
            law("gumbel", 1500, 350),
            law("normal", 400, 0.1),
            law("normal", 25e4, 35e3),
        ],
        lambda a, b, c, d, e: a - 32 / (math.pi * b**3) * math.hypot(c * d / 4, e),
        7.73e-4,
    ),
    "RP25": ([N] * 2, lambda a, b: max(a * a - 8 * b + 16, -16 * a + b + 32), 4.15e-5),
    "RP28": ([law("normal", 78064, 11710), law("normal", 0.0104, 0.00156)], lambda a, b: a * b - 146.14, 1.45e-7),
    "RP33": ([N] * 3, lambda a, b, c: min(3 * 3**0.5 - a - b - c, 3 - c), 2.57e-3),
    "RP53": (
        [law("normal", 1.5, 1), law("normal", 2.5, 1)],
        lambda a, b: math.sin(2.5 * a) + 2 - (a * a + 4) * (b - 1) / 20,
        3.13e-2,
    ),
    "RP54": ([law("exponential", 1)] * 20, lambda *x: sum(x) - 8.951, 9.98e-4),
    "RP107": ([N] * 10, lambda *x: 5 * 10**0.5 - sum(x), stats.norm.sf(5)),
    "RP111": ([N] * 2, lambda a, b: 12.5 - abs(a * b), 8.035e-7),
    "four_branch": ([N] * 2, four_branch, 2.22e-3),
    "ratio": ([law("lognormal", 30, 3), law("lognormal", 10, 3), N], lambda a, b, _: a / b - 1, stats.norm.sf(_RATIO)),
    "shell": ([N] * 4, lambda *x: 5 - math.hypot(*x), stats.chi2.sf(25, 4)),
    "either": ([N] * 5, lambda a, b, *_: min(math.exp(4 - a) - 1, 4.2 + b), stats.norm.sf(4) + stats.norm.sf(4.2)),
    "crash": ([N] * 5, lambda a, b, *_: 3 - a if b > -2.6 else -1.0, 1 - stats.norm.cdf(3) * stats.norm.cdf(2.6)),
    "oblique": ([N] * 16, oblique, stats.norm.expect(lambda t: stats.norm.sf(3.2 + 0.6 * math.sin(1.5 * t)))),
}
FILTER = dict(zip(("R1", "R2", "Rg", "Rf", "C1", "C2"), (1e4, 1e4, 1e4, 5860, 15e-9, 15e-9), strict=True))
LIMITS = {"gain": "3.85 <= gain <= 4.16", "bandwidth": "960 <= bandwidth <= 1165", "peak": "peak <= 1.735"}
PROBLEMS["sallen_key"] = (
    [law("normal", mean, mean * (0.02 if "C" in name else 0.01)) for name, mean in FILTER.items()],
    None,
    2.50e-3,
)


def sallen_key(theta):
    """A low-pass filter, whose limits are in decibels, hertz and volts."""
    r1, r2, rg, rf, c1, c2 = theta.values()
    gain = (k := 1 + rf / rg) / (1 + k / 1e5)
    w = (r1 * r2 * c1 * c2) ** -0.5
    z = w / 2 * (r1 * c2 + r2 * c2 + r1 * c1 * (1 - gain))
    q = 1 - 2 * z * z
    bandwidth, peak = (
        w / (2 * math.pi) * (q + math.hypot(q, 1)) ** 0.5,
        gain * (1 + math.exp(-math.pi * z / (1 - z * z) ** 0.5)),
    )
    return {"gain": 20 * math.log10(gain), "bandwidth": bandwidth, "peak": peak}


def estimate(name, seed, budget, validation, labels):
    laws, margin, _ = PROBLEMS[name]

    def oracle(theta):
        value = margin(*theta.values())
        return value >= 0 if labels else Outcome(robustness=value)

    box = {f"x{at}": each for at, each in enumerate(laws)}
    return verify(
        oracle if margin else FunctionOracle(sallen_key, LIMITS),
        box,
        goal="probability",
        budget=budget,
        validation=validation,
        seed=seed,
    ).summary["probability"]


def subset_sampling(name, seed):
    import openturns as ot

    laws, margin, _ = PROBLEMS[name]
    measure = parse_box({f"x{at}": each for at, each in enumerate(laws)}, tails=True).measure
    margins = ot.PythonFunction(
        len(laws), 1, func_sample=lambda normal: [[margin(*row)] for row in measure.from_normal(np.array(normal))]
    )
    ot.RandomGenerator.SetSeed(seed)
    vector = ot.CompositeRandomVector(margins, ot.RandomVector(ot.Normal(len(laws))))
    sampling = ot.SubsetSampling(ot.ThresholdEvent(vector, ot.Less(), 0))
    sampling.setMaximumOuterSampling(20)
    sampling.setBlockSize(100)
    sampling.run()
    return sampling.getResult().getProbabilityEstimate(), 2000 * sampling.getStepsNumber()


def row(name, options):
    truth = PROBLEMS[name][2]
    if options.peer:
        estimates, queries = np.array([subset_sampling(name, seed) for seed in range(options.seeds)]).T
        cost, intervals = int(np.median(queries)), ["", ""]
    else:
        found = [
            estimate(name, seed, options.budget, options.validation, options.labels) for seed in range(options.seeds)
        ]
        estimates, low, high = (np.array([each[key] for each in found]) for key in ("estimate", "low", "high"))
        cost = options.budget + options.validation
        covered = f"{((low <= truth) & (truth <= high)).sum()} of {options.seeds}"
        intervals = [covered, f"{np.median(low) / truth:.2f} to {np.median(high) / truth:.2f}"]
    ratios = estimates / truth
    return [
        name,
        f"{truth:.3g}",
        cost,
        f"{np.median(ratios):.2f}",
        f"{ratios.min():.2f} to {ratios.max():.2f}",
        *intervals,
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS))
    for flag, default in {"--seeds": 10, "--budget": 100, "--validation": 0}.items():
        parser.add_argument(flag, type=int, default=default)
    for flag in ("--labels", "--peer"):
        parser.add_argument(flag, action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    header = ["Problem", "Probability", "Queries", "Median / truth", "Range", "Covered", "Median interval / truth"]
    print_table(
        "Estimates of a small probability",
        header,
        (row(name, options) for name in options.problems if PROBLEMS[name][1] or not (options.peer or options.labels)),
    )
