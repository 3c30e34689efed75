"""How often each kind of claim is signed when it is just false, and how often a healthy model draws a doubt.

python -m benchmarks.claims limits [--runs 200]
python -m benchmarks.claims doubts
"""

import argparse
import contextlib
import logging
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks import chance_problems, problems, rare_problems
from benchmarks.tables import print_table
from oracle_adapters import Outcome
from oracle_adapters.support.running.runner import RunOptions
from verifier import load_study, verify
from verifier.examples import example_names, write_example
from verifier.findings.doubts import doubts_in
from verifier.run.loop import run

LIMIT, TRUTH, CONFIDENCE = 0.1, 0.101, 0.9
LINE = {"a": (0, 1)}
SEEDED = {"uncertain": {"s": "seed"}, "failure_probability": LIMIT}
ASKING: dict[str, dict[str, Any]] = {
    "guarantee": {"risk": LIMIT, "confidence": CONFIDENCE},
    "ranges": {"risk": LIMIT, "confidence": CONFIDENCE, "around": {"a": 0.5}},
    "design": {"confidence": CONFIDENCE, "goal": "design", "minimize": "a", **SEEDED},
    "max_unsafe": {"max_unsafe": LIMIT},
    "safe_points": {"safe_points": [[0.5]], **SEEDED},
    "max_lost": {"max_lost": LIMIT, "previous": "v1.h5", "baseline": lambda theta: True},
}


def is_signed(claim: str, seed: int, attempts: int) -> bool:
    """The faults lie evenly, in specks too fine to learn, and spare the first queries, so that the map is fooled."""
    spared: set[tuple[float, ...]] = set()

    def model(theta: dict[str, float]) -> Outcome:
        if len(spared) < 8:
            spared.add(tuple(theta.values()))
        fails = (theta["a"] * 1e6 + theta.get("s", 0) * 0.6180339887) % 1 < TRUTH and tuple(
            theta.values()
        ) not in spared
        return (
            Outcome(not fails)
            if "s" not in theta
            else Outcome(robustness=9 + theta["a"] + theta["s"] / 2**31 - 20 * fails)
        )

    terms = {"budget": 8, "seed": seed, "log": f"{claim}-{attempts}-{seed}.h5" if attempts > 1 else None}
    for attempt in range(attempts):
        more = {"guarantee_samples": 80 + 40 * attempt, "resume": True} if attempts > 1 else {}
        if verify(model, LINE, **terms, **ASKING[claim], **more).summary["claims"][0]["outcome"] == "shown":
            return True
    return False


def limits(runs: int) -> Iterator[list[object]]:
    verify(lambda theta: True, LINE, budget=8, log="v1.h5")
    for claim, attempts in [*((claim, 1) for claim in ASKING), ("guarantee", 3)]:
        allowed = 1 - ASKING[claim].get("confidence", 0.95)
        signed = sum(is_signed(claim, seed, attempts) for seed in range(runs))
        yield [claim, attempts, runs, signed, f"{allowed * runs:.0f}"]


def doubts() -> Iterator[list[object]]:
    """Each run asks for a claim, so that every premise is checked. The claim itself is given one sample."""
    accept = {"max_unsafe": 0.5, "samples": 1}
    for name in example_names():
        study = write_example(name, Path(name))
        text = study.read_text(encoding="utf-8")
        if 'kind = "human"' not in text:
            study.write_text(f"{text.partition(chr(10) + '[guarantee]')[0]}\n[accept]\nmax_unsafe = 0.5\nsamples = 1\n")
            with (study := load_study(study)).open_oracle() as oracle:
                found = doubts_in(run(study.task, oracle, RunOptions(study.table.workers, study.table.timeout)).history)
            yield [f"example {name}", 1, ", ".join(each.text[:60] for each in found)]
    for problem in (*problems.PROBLEMS.values(), *rare_problems.RARE):
        runs = [verify(problem.outcome, problem.box, budget=40, seed=seed, accept=accept) for seed in range(3)]
        yield [problem.name, 3, ", ".join(each["text"][:60] for result in runs for each in result.summary["doubts"])]
    for name, random in chance_problems.PROBLEMS.items():
        runs = [random.run(seed, budget=60, accept=accept) for seed in range(3)]
        yield [name, 3, ", ".join(each["text"][:60] for result in runs for each in result.summary["doubts"])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["limits", "doubts"])
    parser.add_argument("--runs", type=int, default=200)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        if given.what == "limits":
            print_table("A true share of 10.1%", ["claim", "attempts", "runs", "signed", "allowed"], limits(given.runs))
        else:
            print_table("Healthy models", ["model", "runs", "doubts"], doubts())


if __name__ == "__main__":
    main()
