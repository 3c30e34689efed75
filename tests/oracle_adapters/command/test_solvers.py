"""What real solvers write, read with no wrapper."""

import json
import re
import sys
from pathlib import Path

import cloudpickle
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from oracle_adapters import CommandOracle, InputError, Requirement, SimulationError
from oracle_adapters.command.printout import read_printout
from oracle_adapters.core.errors import SimulationTimeout
from oracle_adapters.core.parameter import Parameter
from verifier import load, load_study

PRINTOUTS = Path(__file__).parents[2] / "data/printouts"
LADDER = """RC ladder
.param r=<r>
V1 in 0 DC 0 AC 1 PULSE(0 1 0 1n 1n 1 2)
R1 in a {r}
C1 a 0 1u
R2 a b {2*r}
R3 b c 1k
R4 c d 1k
R5 d e 1k
R6 e 0 1e12
"""


def judged(path, formula, axis="time"):
    requirement = Requirement(formula, axis)
    return read_printout(path, "trace", requirement, axis=axis).outcome(requirement, {})


def printed(folder, text, formula):
    (folder / "out").write_text(text)
    return judged(folder / "out", formula)


@pytest.mark.parametrize(
    ("name", "axis", "signal", "time", "values"),
    [
        ("energyplus.csv", "Date/Time", "A:Air Temperature [C](Hourly)", [3600, 7200], [20.5, 20.7]),
        ("esmini.csv", "TimeStamp", "gap", [0, 0.1], [5, 4]),
        ("ngspice-footer.txt", "time", "v(a)", [0, 1], [0.1, 0.2]),
        ("ngspice-late-header.txt", "time", "v(a)", [0, 1], [0.1, 0.2]),
        ("ngspice-two-tables.txt", "time", "v(b)", [0, 1], [1, 1]),
        ("ngspice-wrdata.txt", "time", "v(b)", [0, 1], [1, 1]),
        ("openfoam-forces.txt", "time", "total_z", [1, 2], [-7.8, -7.8]),
        ("openfoam-probes.txt", "time", "0", [0.1, 0.2], [350, 351]),
    ],
)
def test_a_solvers_own_layout_is_read(name, axis, signal, time, values):
    outcome = judged(PRINTOUTS / name, f"always[0, {time[-1]}] '{signal}' < 400", axis)
    assert (outcome.trace["time"].tolist(), outcome.trace[signal].tolist(), outcome.warnings) == (time, values, ())


@pytest.mark.parametrize(
    "text",
    [
        "time,w[1,1],der(x,2),temp,flow\n0,1,1,20,2\n1,1,1,95,2\n",
        'time,"a","b","temp",nrows=2\n0,1,1,20\n1,1,1,95\n',
        "time,temp,flow,surplus\n0,20,2\n1,95,2\n",
        "time,temp,fan\n0,20,1\n0.5,,1\n1,95,1\n",
        "time other\n0 1\n5 1\n\nthe second\ntime temp\n0 20\n1 95\n",
        "time,temp\n2024-05-01T14:00:07Z,20\n2024-05-01T16:00:08+02:00,95\n",
        "time temp\n0 20\n\f PAGE TWO\ntime temp\n1 95\n",
        'a log\n{\n "time": [0, 1], "temp": [20, 95], "solver": "rk4"\n}',
    ],
)
def test_the_column_that_is_read_is_the_one_that_is_named(tmp_path, text):
    trace = printed(tmp_path, text, "always temp <= 60").trace
    assert (trace["time"].tolist(), trace["temp"].tolist()) == ([0, 1], [20, 95])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,wall, upper,temp,flow\n0,1,95,2\n1,1,95,2\n", "more titles than its rows have cells"),
        ("time,temp\n0,20\n1,21\n2,\n3,\n", 'empty cells for "temp", the first at time 2'),
        ("time temp time temp\n0 1 0 99\n", 'one column named "temp"'),
        ("time temp time flow\n0 1 5 99\n", 'one column named "time"'),
        ("time temp\n0 1\n1 1\ntime a temp\n0 1 99\n1 1 99\n", "two tables"),
        ("time temp\n0 1\n2 1\ntime a temp\n0 1 99\n1 1 99\n", "2 tables"),
        ("time temp\n0 1\n1 1\ntime limit\n2 99\n", "go on under another header"),
        ("time,temp\nn/a,20\n1,21\n", 'row 2, column "time"'),
        ("time [s],temp\nms,K\n0,20\n", "one unit in its title"),
        ("frequency temp\n1 20\n2 21\n", "`axis`"),
        ("temp = 20\ntemp = 99\n", "more than once"),
        ("flow = 2\n meas tran temp max v(a) failed!\n", 'reads "temp"'),
    ],
)
def test_what_could_be_read_in_two_ways_is_refused(tmp_path, text, message):
    with pytest.raises(SimulationError, match=message):
        printed(tmp_path, text, "always temp <= 60")


@pytest.mark.parametrize("text", ["a=4;b=1.5", "a=4 b=1.5", "A = 4, b = 1,5 V\ntime = 3", "a = 4 at= 7\nb=1.5D+00"])
def test_values_are_read_however_they_share_their_lines(tmp_path, text):
    outcome = printed(tmp_path, text, "a > b")
    assert (outcome.values, outcome.trace) == ({"a": 4, "b": 1.5}, None)


def test_a_slower_column_beside_a_faster_one_is_held_with_a_doubt(tmp_path):
    outcome = printed(tmp_path, "time,room,fan\n0,,1\n1,20,1\n2,,9\n3,21,1\n", "always room + fan <= 26")
    assert outcome.robustness == -3 and [each.kind for each in outcome.diagnostics] == ["empty-cells"]


@settings(max_examples=40)
@given(
    st.sampled_from(["csv", "spaces", "tables", "json", "result", "mat4", "mat5"]),
    st.permutations(["time", "x", "y", "other"]),
    st.integers(0, 999),
)
def test_the_verdict_is_the_same_in_any_format_and_order_of_columns(tmp_path_factory, form, names, seed):
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("out") / "out"
    trace = {name: np.arange(9.0) if name == "time" else rng.normal(size=9) for name in names}
    lists, gain = {name: each.tolist() for name, each in trace.items()}, rng.normal()

    def table(columns, delimiter=" "):
        rows = [columns, *zip(*(lists[name] for name in columns), strict=True)]
        return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)

    if form.startswith("mat"):
        savemat(path, trace | {"gain": gain}, appendmat=False, format=form[-1])
    else:
        texts = {
            "csv": f"gain = {gain}\n{table(names, ',')}",
            "spaces": f"{table(names)}GAIN = {gain} at= 2\n",
            "tables": "\n".join(table(["time", name]) for name in names if name != "time") + f"\nmass gain\n2 {gain}\n",
            "json": json.dumps(lists | {"gain": gain}),
            "result": json.dumps({"trace": lists, "values": {"gain": gain}}),
        }
        path.write_text(texts[form])
    formula = "always[1, 6] (x < gain or eventually[0, 2] y > 0)"
    outcome, expected = judged(path, formula), Requirement(formula).evaluate(trace | {"gain": gain})
    assert (outcome.robustness, outcome.values["gain"]) == (expected.robustness, gain)


def test_openmodelicas_result_has_its_aliases_and_parameters():
    """OpenModelica 1.26.3 wrote it, from Spring.mo."""
    outcome = judged(PRINTOUTS / "Spring_res.mat", "always[0, 2] abs(opposite + position) + 'w[1,1]' <= omega")
    time, rate = outcome.trace["time"], np.sqrt(4 - 1 / 16)
    x = np.exp(-time / 4) * (np.cos(rate * time) + np.sin(rate * time) / 4 / rate)
    assert outcome.trace["opposite"] == pytest.approx(-x, abs=1e-4)
    assert (outcome.values, outcome.robustness) == ({"d": 0.5, "k": 4, "omega": 2}, 0)


def test_what_octave_saves_is_read_in_each_of_its_versions(tool, tmp_path):
    saves = "".join(f"save {flag} out{flag}.mat time y gain big note;" for flag in ("", "-v4", "-v6", "-v7"))
    code = "time = 0:0.5:2; y = {k} * time'; gain = 3; big = ones(3); note = 'hi';"
    code += f"{saves} s.y = y; save -v7 s.mat time s"
    oracle = CommandOracle([tool("octave-cli"), "--eval", f"{code}; disp true"], folder=tmp_path)
    assert oracle.label({"k": 2}) == 1
    for flag in ("", "-v4", "-v6", "-v7"):
        outcome = judged(tmp_path / f"out{flag}.mat", "always[0, 2] y <= gain")
        assert (outcome.robustness, outcome.values) == (-1, {"gain": 3})
    assert judged(tmp_path / "s.mat", "always s.y <= 3").robustness == -1
    with pytest.raises(SimulationError, match='"big" is of size 3×3'):
        judged(tmp_path / "out-v7.mat", "always big < 1")
    (tmp_path / "cut.mat").write_bytes((tmp_path / "out-v7.mat").read_bytes()[:150])
    with pytest.raises(SimulationError, match="damaged"):
        judged(tmp_path / "cut.mat", "always y < 1")


@pytest.fixture
def ngspice(tool, tmp_path):
    def oracle(analysis, requirement, **keys):
        (tmp_path / "deck").write_text(f"{LADDER}{analysis}\n.end\n")
        keys |= {"templates": {"case.cir": "deck"}, "placeholder": "<name>", "folder": tmp_path}
        return CommandOracle([tool("ngspice"), "-b", "case.cir"], requirement, **keys)

    return oracle


def test_ngspice_gives_measures_and_a_failed_one_is_named(ngspice):
    oracle = ngspice(".tran 10u 5m\n.meas tran Rise when v(e)=0.5\n.meas tran top max v(e)", "Rise <= 0.001")
    assert not oracle.prepare_for([Parameter("r", 100, 1e5)])
    outcome = oracle.evaluate({"r": 1000})
    assert outcome.values == pytest.approx({"Rise": 1e-3 * np.log(2), "top": 1 - np.exp(-5)}, rel=1e-3)
    with pytest.raises(SimulationError, match=r'reads "Rise".*reader'):
        oracle.label({"r": 1e5})


def test_ngspice_gives_a_sweep(ngspice):
    oracle = ngspice(".ac dec 20 1 100k\n.print ac vdb(e)", "always[0, 100] 'vdb(e)' >= -3", axis="frequency")
    assert oracle.evaluate({"r": 1000}).robustness == pytest.approx(3 - 10 * np.log10(1 + (0.2 * np.pi) ** 2), rel=1e-3)


@pytest.mark.parametrize(
    ("analysis", "keys"),
    [
        (".tran 10u 10m 2m\n.print tran v(a) v(b) v(c) v(d) v(e)", {}),
        (
            ".control\nset wr_vecnames\ntran 10u 10m 2m\nwrdata out v(a) v(b) v(c) v(d) v(e)\nquit\n.endc",
            {"output": "out"},
        ),
    ],
)
def test_ngspice_gives_five_signals_from_a_late_start(ngspice, analysis, keys):
    requirement = "always[3 ms, 5 ms] min('v(a)', 'v(b)', 'v(c)', 'v(d)', 'v(e)') >= 0.98"
    outcome = ngspice(analysis, requirement, start_time=0, **keys).evaluate({"r": 1000})
    assert outcome.robustness == pytest.approx(0.02 - np.exp(-3), abs=1e-3)
    (doubt,) = ngspice(analysis, requirement, **keys).evaluate({"r": 1000}).diagnostics
    assert (doubt.kind, doubt.contests) == ("start-time", True)


def test_the_filter_example_passes_at_its_nominal_values_and_names_the_limit_that_fails(tool, safeset):
    tool("ngspice")
    safeset("init", "here", "--example", "sallen_key")
    assert "Doubt" not in (out := safeset("check", "here").out) and "Warning" not in out
    nominal = {"r1": 11300, "r2": 22500, "c1": 10, "c2": 10, "rf": 10000}
    with load_study("here").open_oracle() as oracle:
        good, bad = oracle.evaluate(nominal), oracle.evaluate(nominal | {"rf": 10700})
    assert good.label == 1 and good.values["bandwidth"] == pytest.approx(1000, rel=0.01)
    assert bad.values["gain"] == pytest.approx(2.07, rel=1e-3) and bad.requirements["gain"].label == -1


@pytest.mark.parametrize(
    ("deck", "placeholder", "doubted"),
    [
        (".param r=1k\nR1 a b {r}\nR2 b 0 {2*R}", "{name}", True),
        (".param r=1k\nR1 a b @r@\nR2 b 0 {r}", "@name@", True),
        (".param r = {r}\nR2 b 0 {2*r}", "{name}", False),
        ("inlet { value uniform $r; } List<vector> $rho {2*rho}", "$name", False),
    ],
)
def test_a_parameter_left_in_the_decks_own_braces_is_doubted(tmp_path, deck, placeholder, doubted):
    (tmp_path / "deck").write_text(deck)
    oracle = CommandOracle([sys.executable], folder=tmp_path, templates={"case": "deck"}, placeholder=placeholder)
    assert [each.kind for each in oracle.prepare_for([Parameter("r", 0, 1)])] == ["template"] * doubted


def test_a_reader_is_hashed_timed_and_travels(tmp_path):
    (tmp_path / "read.py").write_text(
        "import time\ndef results(folder):\n    gain = float((folder / 'stdout').read_text().split(':')[1])\n"
        "    time.sleep(99 * (gain > 9))\n    return {'gain': 1 / gain}\n"
    )
    command = [sys.executable, "-S", "-c", "print('gain:', {k})"]
    with CommandOracle(command, "gain <= 1", folder=tmp_path, reader="read.py:results", timeout=60) as oracle:
        assert "read.py" in oracle.model_files() and oracle.label_settings()["reader"] == "read.py:results"
        packed = cloudpickle.dumps(oracle)
    (tmp_path / "read.py").unlink()
    with cloudpickle.loads(packed) as oracle:
        assert oracle.evaluate({"k": 2}).values == {"gain": 0.5}
        with pytest.raises(SimulationError, match="reader failed: ZeroDivisionError"):
            oracle.label({"k": 0})
        oracle._timeout = 1
        with pytest.raises(SimulationTimeout):
            oracle.label({"k": 10})
    with pytest.raises(InputError, match=r"reader: .*does not exist"):
        CommandOracle(command, folder=tmp_path, reader="read.py:results")


def manuals_reader(name):
    guide = (Path(__file__).parents[3] / "docs/external-simulators.md").read_text(encoding="utf-8")
    exec(re.search(r"```python\n(def spice.*?)```", guide, re.DOTALL)[1], names := {})
    return names[name]


def test_the_manuals_reader_reads_ngspices_raw_file(tool, tmp_path):
    (tmp_path / "deck").write_text(
        "RC\nV1 in 0 PULSE(0 1 0 1n 1n 1 2)\nR1 in out {r}\nC1 out 0 1u\n.tran 10u 2m\n.end\n"
    )
    command = [tool("ngspice"), "-b", "-r", "case.raw", "case.cir"]
    keys = {"templates": {"case.cir": "deck"}, "folder": tmp_path, "reader": manuals_reader("spice")}
    with CommandOracle(command, "always[0, 2 ms] out <= 1", **keys) as oracle:
        assert oracle.evaluate({"r": 1000}).robustness == pytest.approx(np.exp(-2), rel=1e-2)


def test_the_manuals_readers_read_ltspice_mdf4_and_a_table_of_vehicles(tmp_path):
    import asammdf

    head = (
        "Title: rc\nDate: today\nPlotname: Transient Analysis\nFlags: real forward\nNo. Variables: 2\nNo. Points: 3\n"
    )
    head += "Offset: 0\nCommand: Linear Technology Corporation LTspice XVII\nVariables:\n\t0\ttime\ttime\n"
    # LTspice marks a compressed point by a negative time.
    points = np.array([(1, 0), (-2, 5), (3, 1)], dtype="<f8,<f4").tobytes()
    (tmp_path / "case.raw").write_bytes(f"{head}\t1\tV(out)\tvoltage\nBinary:\n".encode("utf-16-le") + points)
    with asammdf.MDF(version="4.10") as mdf:
        mdf.append([asammdf.Signal(np.array([0, 5, 1.0]), np.array([1, 2, 3.0]), name="speed")])
        mdf.save(tmp_path / "run.mf4")
    rows = "".join(f"{time},bus,9\n{time},van,{speed}\n" for time, speed in ((1, 0), (2, 5), (3, 1)))
    (tmp_path / "out.csv").write_text("time,vehicle,speed\n" + rows)
    for name, signal, *more in (("spice", "out", "ltspice"), ("mdf4", "speed"), ("vehicles", "van")):
        trace = Requirement(f"always {signal} < 9").evaluate(manuals_reader(name)(tmp_path, *more)).trace
        assert (trace["time"].tolist(), trace[signal].tolist()) == ([1, 2, 3], [0, 5, 1])


def test_the_guide_to_a_plain_specification_maps_the_filter(tool, safeset, tmp_path):
    tool("ngspice")
    guide = (Path(__file__).parents[3] / "docs/specification.md").read_text(encoding="utf-8")
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", guide, re.DOTALL))
    (tmp_path / "filter.cir").write_text(blocks["text"])
    (tmp_path / "study.toml").write_text(blocks["toml"])
    printed = "".join(safeset(*line.split()[1:]).out for line in blocks["sh"].splitlines())
    assert "bandwidth = " in printed and "Doubt" not in printed and "Warning" not in printed
    r, c = np.random.default_rng(0).uniform([1000, 5], [10_000, 20], (2000, 2)).T
    gain = 1e5 / (r + 1e5)
    bandwidth = np.sqrt(gain**2 * 10**0.3 - 1) / (2 * np.pi * r * gain * c * 1e-9)
    safe = (20 * np.log10(gain) >= -0.5) & (bandwidth >= 2000) & (bandwidth <= 5000)
    assert np.mean((load("study.h5").predict(np.column_stack([r, c])) > 0) != safe) < 0.05
