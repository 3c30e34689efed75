import json
import math
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
import zmq

from oracle_adapters import SimulationError, ZmqOracle, zeromq
from oracle_adapters.zeromq.sockets import make_keys
from verifier import load_study


@pytest.fixture
def octave(tool, tmp_path):
    """octave(code) is the command that runs `code` beside the shipped .m files."""
    program = tool("octave-cli")
    return lambda code: [program, "--norc", "--path", str(Path(zeromq.__file__).parent), "--eval", code]


def test_the_example_runs_and_agrees_with_an_independent_implementation(tool, safeset, truth):
    tool("octave-cli")
    safeset("init", "here", "--example", "van_der_pol_octave")
    summary = json.loads(safeset("run", "here/study.toml", "--budget", 30, "--json").out)
    assert (summary["queries"], summary["failures"]) == (30, 0)
    points, labels = (values[:40] for values in truth("van_der_pol"))
    with load_study("here/study.toml").open_oracle() as oracle:
        assert [oracle.label(point) for point in points] == labels.tolist()


def test_numbers_and_names_reach_the_model_exactly(octave):
    code = (
        "safeset_worker(@(theta, values, names) containers.Map([{'time', 'by name'}, names],"
        " [{0, [theta.a_b_1_ + theta.x_y]}, num2cell(values)]))"
    )
    noise = np.random.default_rng(0).normal(size=40) * np.logspace(-300, 300, 40)
    theta = {"a.b[1]": 0.5, "x_y": 2, "x.y": 4, 'say ":1}': 1e-17, "größe": -1 + 2**-53}
    theta |= {f"n{index}": value for index, value in enumerate(noise.tolist())}
    with ZmqOracle(command=octave(code)) as oracle:
        trace = oracle.trace(theta)
    assert {name: trace[name][0] for name in theta} == theta and trace["by name"][0] == 2.5


def test_a_choice_reaches_the_model_as_its_text(octave):
    code = """safeset_worker(@(theta, values) strcmp(theta.mode, 'a": 1') && theta.on && values{3} == 0.1)"""
    with ZmqOracle(command=octave(code)) as oracle:
        assert [oracle.label({"mode": mode, "on": True, "x": 0.1}) for mode in ('a": 1', "b")] == [1, -1]


def test_what_octaves_json_would_spoil_arrives_whole_or_as_a_failure(octave, tmp_path):
    cases = {
        "true": (1, None),
        "-1": (-1, None),
        "struct('robustness', 1e-17)": (1, 1e-17),
        "struct('robustness', -1e-17)": (-1, -1e-17),
        "struct('robustness', -1 + eps / 2)": (-1, -1 + 2**-53),
        "struct('robustness', Inf)": (1, math.inf),
        "struct('robustness', -Inf)": (-1, -math.inf),
        "struct('time', 0, 'x', 1e-17)": (-1, -1e-17),
        "struct('time', [0 1], 'x', [-1 NaN])": (-1, -math.inf),
        "struct('time', [0; 1], 'x', int8([-3; -2]))": (1, 2),
        "struct('robustness', NaN)": "NaN",
        "struct('label', true, 'robustness', -1)": "contradicts",
        "struct('trace', struct('time', 0, 'x', -1), 'ended_early', true)": "no verdict",
        "struct('time', [0 1], 'x', [-1 -1i])": "real numbers",
        "struct('label', 1, 'lable', 1)": "must return",
        "struct('x', -0.5)": (1, 0.5),
        "struct('values', struct('x', NaN))": 'reads "x"',
        "0": "but is 0",
        "[]": "size",
        "error('the \"solver\" gave up')": 'the "solver" gave up',
    }
    body = "".join(f"case {index}, result = {case};\n" for index, case in enumerate(cases))
    (tmp_path / "model.m").write_text(f"function result = model(theta)\nswitch theta.a\n{body}end\nend\n")
    with ZmqOracle("always x <= 0", command=octave("safeset_worker(@model)"), folder=tmp_path) as oracle:
        for index, expected in enumerate(cases.values()):
            if isinstance(expected, str):
                with pytest.raises(SimulationError, match=expected):
                    oracle.evaluate({"a": index})
            else:
                outcome = oracle.evaluate({"a": index})
                assert (outcome.label, outcome.robustness) == expected


def test_octave_joins_by_hand_with_keys_and_exits_when_the_run_ends(octave, verifier, tmp_path):
    make_keys(tmp_path / "keys")
    run = verifier(keys="keys")
    code = f"safeset_worker(@(theta) theta.a < 1, '{run.endpoint}', '{run.token}', 'keys')"
    with subprocess.Popen(octave(code), cwd=tmp_path) as worker:
        try:
            assert [answer.outcome.label for answer in run.ask(0, 2).result(60)] == [1, -1]
            run.oracle.close()
            assert worker.wait(60) == 0
        finally:
            worker.kill()


def test_octave_exits_when_the_verifier_vanishes(octave, context):
    socket = context.socket(zmq.REP)
    endpoint = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"
    environment = os.environ | {"SAFESET_ENDPOINT": endpoint, "SAFESET_TOKEN": "any"}
    with subprocess.Popen(octave("safeset_worker(@(theta) true)"), env=environment, stderr=subprocess.PIPE) as worker:
        try:
            socket.recv()
            socket.send_json({"type": "wait"})
            socket.close(5000)
            assert b"No answer from a verifier" in worker.communicate(timeout=120)[1]
        finally:
            worker.kill()


def test_the_simulink_template_puts_logged_signals_on_one_axis(octave):
    """Against an imitation of Simulink's objects, so this shows the template's own logic and nothing more."""
    code = "safeset_worker(@(theta, values, names) safeset_simulink('plant', values, names))"
    with ZmqOracle("always y <= 100", command=octave(code), folder=Path(__file__).with_name("imitation")) as oracle:
        trace = oracle.evaluate({"gain": 2, "mass": 3}).trace
        assert {name: signal.tolist() for name, signal in trace.items()} == {
            "time": [0, 0.5, 1, 2],
            "y": [0, 1, 2, 4],
            "bus.held[1]": [1, 2, 2, 2],
            "bus.held[2]": [3, 4, 4, 4],
            "mass": [3, 3, 3, 3],
        }
        with pytest.raises(SimulationError, match='no variable named "gian"'):
            oracle.label({"gian": 2})
        with pytest.raises(SimulationError, match="no verdict"):
            oracle.label({"gain": -1, "mass": 3})


def test_the_simulink_template_keeps_a_peak_at_an_event_and_sets_derived_variables(octave):
    code = "safeset_worker(safeset_simulink('plant', @(theta) struct('mass', 2 * theta.volume)))"
    with ZmqOracle("always y <= 100", command=octave(code), folder=Path(__file__).with_name("imitation")) as oracle:
        outcome = oracle.evaluate({"gain": 9, "volume": 3})
    assert outcome.label == -1 and outcome.trace["time"].tolist() == [0, 0.5, 1, 1, 2]
    assert outcome.trace["y"].tolist() == [0, 250, 500, 1, 2] and set(outcome.trace["mass"]) == {6}


def test_octave_gets_inputs_as_functions_and_gives_values_beside_a_trace(octave):
    code = "safeset_worker(@(p) struct('time', 0:4, 'y', p.theta(0:4) + p.pedal(0:4), 'gain', p.pedal_2))"
    inputs = {
        "theta": {"kind": "ramp", "duration": 2, "after": 1},
        "pedal": {"kind": "piecewise-constant", "points": 2, "min": 0, "max": 20},
    }
    with ZmqOracle("always[0, 4] y <= gain", command=octave(code), inputs=inputs) as oracle:
        outcome = oracle.evaluate({"pedal_1": 10, "pedal_2": 20})
    assert outcome.trace["y"].tolist() == [10, 10.5, 21, 21, 21]
    assert (outcome.values, outcome.robustness) == ({"gain": 20}, -1)


def test_the_simulink_template_drives_the_root_port_of_an_inputs_name(octave):
    code, folder = octave("safeset_worker(safeset_simulink('plant'))"), Path(__file__).with_name("imitation")
    step = {"kind": "step", "at": 1, "after": "height"}
    with ZmqOracle("always[0, 2] y <= 9", command=code, folder=folder, inputs={"pedal": step}) as oracle:
        trace = oracle.trace({"gain": 1, "mass": 3, "height": 5})
    assert trace["time"].tolist() == [0, 0.5, 1, 1, 2] and trace["y"].tolist() == [0, 0, 0, 5, 5]
