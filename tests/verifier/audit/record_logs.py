"""Writes the logs that test_revisions.py replays: small runs that between them reach every branch of the algorithms.

    python tests/verifier/audit/record_logs.py tests/data/logs/today

Run it once a revision has been raised. On a release, copy the folder to one with its number, and never write that anew.
"""

import lzma
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

from oracle_adapters import FunctionOracle, OdeOracle, Outcome
from verifier import verify

BOX = {"a": (-2, 2), "b": (-1.5, 1.5)}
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


def runs():
    limits = FunctionOracle(corner, {"x": "always x < 1", "y": "always y > -1000"})
    pedal = {"pedal": {"kind": "piecewise-constant", "points": 6, "min": 0, "max": 1}}
    car = OdeOracle(
        lambda t, x, p: [p["pedal"] - x[0]], "eventually[3, 6] abs(v - 0.4) > 0.03", states={"v": 0}, inputs=pedal
    )
    lyapunov = {"design": "simlfg", "lyapunov": {"function": "a * a + 2 * b * b"}}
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
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    (folder := Path(sys.argv[1])).mkdir(exist_ok=True)
    for name, (oracle, box, settings) in runs().items():
        with tempfile.TemporaryDirectory() as temporary:
            verify(oracle, box, log=(log := Path(temporary) / "run.h5"), traces="none", **settings)
            (folder / f"{name}.h5.xz").write_bytes(lzma.compress(log.read_bytes()))
