"""Writes the logs that test_revisions.py replays: small runs that between them reach every branch of the algorithms.

    python tests/verifier/audit/record_logs.py tests/data/logs/today

Run it once a revision has been raised. On a release, copy the folder to one with its number, and never write that anew.
"""

import contextlib
import lzma
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

from oracle_adapters import FunctionOracle, OdeOracle, Outcome
from verifier import verify

BOX = {"a": (-2, 2), "b": (-1.5, 1.5)}
LIMITS = {"x": "always x < 1", "y": "always y > -1000"}
NORMAL = {name: {"distribution": "normal", "mean": 0, "sd": 0.4} for name in BOX}


def disc(theta):
    return Outcome(robustness=1 - theta["a"] ** 2 - theta["b"] ** 2)


def label(theta):
    return disc(theta).label


def flipped(theta):
    return label(theta) * (-1 if (theta["a"] * 1e6 + theta["b"] * 1e5) % 1 < 0.15 else 1)


def pit(theta):
    return Outcome(robustness=np.hypot(theta["a"] - 1, theta["b"]) - 0.03)


def pits(theta):
    return Outcome(robustness=np.hypot(abs(theta["a"]) - 1, theta["b"]) - 0.1)


def corner(theta):
    return {"time": [0, 1], "x": [-9, theta["a"] + theta["b"] ** 2], "y": [9e3, 1e3 * theta["b"]]}


def noisy(theta):
    noise = np.random.default_rng(theta["noise"]).normal(0, 0.2 + 0.05 * theta["a"])
    return Outcome(robustness=disc(theta).robustness + noise)


def slipping(theta):
    return Outcome(robustness=noisy(theta).robustness + theta["a"] ** 2 - 9 * (theta["noise"] % 6 == 0))


def crashing(theta):
    return Outcome(robustness=-1 if theta["b"] > 0.8 else 0.6 - theta["a"])


def oblique(theta):
    return Outcome(robustness=0.3 + np.sin(sum(theta.values()) / 2))


def runs():
    """`previous` names an earlier one of them."""
    limits = FunctionOracle(corner, LIMITS)
    pedal = {"pedal": {"kind": "piecewise-constant", "points": 6, "min": 0, "max": 1}}
    car = OdeOracle(
        lambda t, x, p: [p["pedal"] - x[0]], "eventually[3, 6] abs(v - 0.4) > 0.03", states={"v": 0}, inputs=pedal
    )
    lyapunov = {"design": "simlfg", "lyapunov": {"function": "a * a + 2 * b * b"}}
    moved = FunctionOracle(lambda theta: corner(theta | {"a": theta["a"] + 0.1}), LIMITS)
    design = {"goal": "design", "minimize": "-a", "uncertain": {"b": NORMAL["b"]}, "failure_probability": 0.1}
    steps = {name: {"min": -1, "max": 1, "step": 0.5} for name in BOX}
    return {
        "flips": (flipped, BOX, {"budget": 170, "batch": 35}),
        "many-labels": (label, BOX, {"budget": 550, "initial": 500, "batch": 25}),
        "many-values": (disc, BOX, {"budget": 550, "initial": 450, "batch": 50}),
        "parts": (limits, BOX, {"budget": 50, "initial": 30, "validation": 10, "target_error": 1e-4}),
        "rare-class": (pit, BOX, {"budget": 60}),
        "two-regions": (pits, BOX, {"budget": 70}),
        "guarantee": (label, BOX, {"budget": 14, "risk": 0.05}),
        "counterexample": (pit, BOX, {"budget": 60, "goal": "counterexample"}),
        "signals": (car, {}, {"budget": 40, "goal": "counterexample"}),
        "probability": (limits, NORMAL, {"budget": 30, "goal": "probability", "validation": 10}),
        "probability-of-labels": (label, NORMAL, {"budget": 40, "goal": "probability"}),
        "classic": (disc, BOX, {"budget": 30, "strategy": "classic", "risk": 0.2, "around": {"a": 0.1, "b": 0}}),
        "passive": (disc, BOX, {"budget": 30, "strategy": "passive", **lyapunov}),
        "next-version": (
            moved,
            BOX,
            {
                "budget": 30,
                "previous": "parts",
                "max_unsafe": 0.8,
                "safe_points": [[0, 0]],
                "max_lost": 0.3,
                "baseline": limits,
            },
        ),
        "noise": (noisy, BOX, {"budget": 80, "batch": 50, "uncertain": {"noise": "seed"}, "failure_probability": 0.1}),
        "mishaps": (
            slipping,
            BOX,
            {"budget": 80, "batch": 50, "uncertain": {"noise": "seed"}, "failure_probability": 0.3},
        ),
        "crashes": (crashing, BOX, {"budget": 40}),
        "ridges": (
            oblique,
            dict.fromkeys("abcdefgh", (-1, 1)),
            {"budget": 60, "initial": 50, "goal": "design", "minimize": "a"},
        ),
        "plain": (noisy, NORMAL, {"budget": 20, "goal": "probability", "uncertain": {"noise": "seed"}}),
        "design": (disc, {"a": BOX["a"]}, {"budget": 19, "risk": 0.1, **design}),
        "every-point": (disc, steps, {"budget": 25, "risk": 0.1}),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    (folder := Path(sys.argv[1]).resolve()).mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as temporary, contextlib.chdir(temporary):
        for name, (oracle, box, settings) in runs().items():
            previous = {"previous": f"{settings['previous']}.h5"} if "previous" in settings else {}
            verify(oracle, box, log=(log := Path(f"{name}.h5")), traces="none", **settings | previous)
            (folder / f"{name}.h5.xz").write_bytes(lzma.compress(log.read_bytes()))
