"""The envelope, compiled with warnings as errors, against `certified`."""

import ctypes
import subprocess
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.validation import validate_fmu

from oracle_adapters import FunctionOracle
from verifier import verify

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.posix]

HOSTILE = "*/ #error ??/ \\ /* µ"
MIXED = {
    "k": {"min": 0.01, "max": 100, "scale": "log", "unit": HOSTILE},
    "mode": {"choices": [HOSTILE, "none", "clamp"]},
    "size": {"choices": [4.7, 1]},
    "n": {"min": 1, "max": 9, "type": "int"},
    "p": {"min": -0.3, "max": 2, "step": 0.1},
    "m": {"distribution": "normal", "mean": 1, "sd": 0.2},
    "gear": 3,
}
CONSTRAINTS = [
    "mode == 'none' implies not sqrt(p) * size > 2",
    "p + 0.1 != 0.3",
    "hypot(p, min(n, 3, k)) + mod(-n, gear) - sign(p) < 5 or abs(ln(k)) ^ 2 >= max(m, 9) / pi",
]
STUDIES = {
    "mixed": (MIXED, {"constraints": CONSTRAINTS, "false_safe_cost": 3}),
    "ranges": ({"k": (0, 9), "p": (0, 2), "n": MIXED["n"]}, {"around": {"k": 1, "p": 0.2, "n": 2}}),
    "classic": ({"k": (0, 9), "p": (0, 2)}, {"strategy": "classic", "constraints": ["k + p < 3"]}),
    "finite": ({"n": MIXED["n"], "mode": MIXED["mode"]}, {}),
    "all safe": ({"m": (0, 1)}, {}),
}


def simulate(theta):
    if theta.get("p") == 0.5 and theta.get("n") == 2:
        raise RuntimeError("diverged")
    return {
        "x": theta.get("p", 0) + theta.get("n", 0) / 6 + (theta.get("mode") == "none"),
        "y": theta.get("k", 0),
        "z": theta.get("m", 0) + theta.get("size", 0),
    }


def run(name):
    box, keywords = STUDIES[name]
    oracle = FunctionOracle(simulate, {HOSTILE: "x < 1.8", "slow": "y < 6"})
    return verify(oracle, box, budget=60, risk=0.1, validation=100, name=HOSTILE, log="run.h5", **keywords)


@pytest.mark.parametrize("name", STUDIES)
def test_the_c_file_says_yes_just_where_certified_does(name, safeset, tool, tmp_path):
    result = run(name)
    safeset("envelope", "run.h5", "-o", "envelope.c")
    strict = [tool("cc", "gcc", "clang"), "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Werror", "-O2"]
    subprocess.run([*strict, "-DSAFESET_MAIN", "envelope.c", "-o", "self-test", "-lm"], check=True)
    subprocess.run([tmp_path / "self-test"], check=True)
    subprocess.run([*strict, "-shared", "-fPIC", "envelope.c", "-o", "envelope.so", "-lm"], check=True)
    certified = ctypes.CDLL(str(tmp_path / "envelope.so")).safeset_certified
    space, rng = result._found.space, np.random.default_rng(0)
    inside = space.scale.from_unit(rng.random((3000, space.dimension)))
    odd = np.where(
        rng.random(inside.shape) < 0.2, inside + rng.choice([np.nan, np.inf, 0.033, -50], inside.shape), inside
    )
    points = np.vstack([inside, odd, result._found.history.theta(result._found.history.queries)])
    says = np.array([certified(point.ctypes.data_as(ctypes.c_void_p)) for point in points], dtype=bool)
    truth = result._found.safe_set.certified(space.as_points(points))
    assert truth.any() and not (says & ~truth).any() and (truth & ~says).sum() <= 2
    head = (tmp_path / "envelope.c").read_text().partition("#include")[0]
    assert (
        result.summary["digest"] in head
        and "Guarantee:" in head
        and ("Doubts: none" in head) != bool(result.summary["doubts"])
    )


def test_the_fmu_runs_in_fmpy(safeset, tool):
    tool("cc", "gcc", "clang")
    result = run("mixed")
    safeset("envelope", "run.h5", "-o", "envelope.fmu")
    assert validate_fmu("envelope.fmu") == []
    points = result._found.map.survey[0][:40]
    for point, certified in zip(points, result._found.safe_set.certified(points), strict=True):
        values = dict(zip(result._found.space.names, point, strict=True))
        assert (
            fmpy.simulate_fmu("envelope.fmu", stop_time=1, output_interval=1, start_values=values)["certified"][-1]
            == certified
        )
    safeset("envelope", "run.h5", "-o", "envelope.fmu")
    sources = Path(fmpy.extract("envelope.fmu", "unpacked")) / "sources"
    compiler = [tool("cc", "gcc", "clang"), f"-I{Path(fmpy.__file__).parent / 'c-code'}", sources / "cosimulation.c"]
    macros = subprocess.run([*compiler, "-E", "-dM"], capture_output=True, text=True, check=True).stdout
    assert "#define FMI2_FUNCTION_PREFIX envelope_" in macros and "NAN" not in (sources / "envelope.c").read_text()
    narrow = subprocess.run([*compiler, "-E", "-U__DBL_MANT_DIG__", "-D__DBL_MANT_DIG__=24"], capture_output=True)
    assert narrow.returncode and b"needs a double of 64 bits" in narrow.stderr


def test_nothing_is_written_without_a_guarantee_or_over_another_file(safeset, tmp_path):
    verify(lambda theta: theta["a"] < 0.5, {"a": (0, 1)}, budget=12, log="run.h5")
    assert "add [guarantee]" in safeset("envelope", "run.h5", status=2).err
    verify(lambda theta: theta["a"] < 0.5, {"a": (0, 1)}, budget=12, log="run.h5", risk=0.2, resume=True)
    (tmp_path / "plant.c").write_text("int main;")
    assert "would be overwritten" in safeset("envelope", "run.h5", "-o", "plant.c", status=2).err
    assert ".c or an .fmu" in safeset("envelope", "run.h5", "-o", "run.h5", status=2).err
