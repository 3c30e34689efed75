"""kind = "matlab", in Octave. Simulink is an imitation, so its tests show safeset's own logic and nothing more."""

import os
import zipfile
from pathlib import Path

import pytest

from oracle_adapters import InputError, MatlabOracle, OracleError, SimulationError
from oracle_adapters.core.parameter import Parameter
from oracle_adapters.support.running.runner import Job, RunOptions
from verifier import load_study


@pytest.fixture
def matlab(tool, tmp_path):
    """matlab(files, ...) writes the files, and gives the oracle of the first."""

    def make(files, *arguments, **settings):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(exist_ok=True, parents=True)
            (tmp_path / name).write_text(text, encoding="utf-8")
        settings.setdefault("command", [tool("octave-cli"), "--norc"])
        return MatlabOracle(next(iter(files)), *arguments, folder=tmp_path, **settings)

    return make


def function(name, body):
    return f"% A comment.\nfunction r = {name}(theta)\n{body}\nend\n"


def test_a_function_runs_after_its_setup_and_its_error_keeps_its_file_and_line(matlab):
    body = "if theta.a < 0, inner(theta); end\nr.time = 1:9e4; r.y = theta.a * evalin('base', 'k') * r.time;"
    files = {
        "it's ä/model.m": function("model", body),
        "it's ä/inner.m": function("inner", "\ninterp1(1);"),
        "start.m": "clear all; k = 2;",
        "safeset_worker.m": function("safeset_worker", "error('an old copy');"),
    }
    with matlab(files, "max(y) < 1e6", setup="start.m") as oracle:
        many = {f"p{at}": at for at in range(100)}  # so that the job takes a long frame too
        assert oracle.evaluate({"a": 1, **many}).values == {"max(y)": 18e4}
        with pytest.raises(SimulationError, match=r"inner\.m, line 4: Invalid call to interp1"):
            oracle.label({"a": -1})
        assert set(oracle.model_files()) == set(files) - {"safeset_worker.m"}


def test_workers_draw_their_own_noise_unless_a_seed_is_given(matlab):
    files = {"noise.m": function("noise", "pause(0.3); r.x = randn(); r.pid = getpid();"), "start.m": "rng(1);"}
    oracle, draws = matlab(files, "x < 9", setup="start.m"), {}
    with oracle.open_runner(RunOptions(2)) as runner:
        while len(draws) < 2:
            for answer in runner.answer([Job(at, {"s": 7}) for at in range(2)]):
                draws.setdefault(answer.outcome.values["pid"], answer.outcome.values["x"])
        assert len(set(draws.values())) == 2
        oracle.prepare_for([Parameter("s", 0, 2**31 - 1, type="int")])
        answers = runner.answer([Job(at, {"s": seed}) for at, seed in enumerate([7, 7, 8])])
        drawn = {answer.id: answer.outcome.values["x"] for answer in answers}
    assert drawn[0] == drawn[1] != drawn[2]


@pytest.mark.parametrize("endpoint", [None, "tcp://127.0.0.1:*"])
def test_only_a_run_with_an_endpoint_of_its_own_prints_how_to_add_a_worker(matlab, caplog, endpoint):
    with matlab({"m.m": function("m", "r = true;")}, endpoint=endpoint).open_runner(RunOptions(1)):
        assert ("SAFESET_TOKEN" in caplog.text) == (endpoint is not None)


RIG = {
    "rig.slx": "",
    "start.m": f"addpath('{Path(__file__).with_name('imitation')}'); gain = 1; t = [0; 2]; u = [7 0; 7 0];"
    "P = struct('k', single(1), 'n', int8(1), 'other', 5); K = Simulink.Parameter([1 2; 3 4]);",
    "derive.m": function("derive", "r.mass = 2 * theta.volume;"),
}


def test_a_model_gets_fields_elements_and_parameter_objects_in_their_types(matlab, tool):
    command = [tool("octave-cli"), "--norc", "--path", Path(__file__).with_name("imitation")]
    inputs = {"pedal": {"kind": "ramp", "duration": 1, "after": "height"}}
    theta = {"gain": 1, "P.k": 0.5, "P.n": 3, "K(1,2)": 20, "K.Value[2]": 30, "volume": 4, "height": 0, "top": 1}
    with matlab(
        RIG, "max[0, 2](y) < top", setup="start.m", derive="derive.m", command=command, inputs=inputs
    ) as oracle:
        trace = oracle.trace(theta)
        assert [trace[f"given[{at}]"][0] for at in range(1, 9)] == [0.5, 3, 5, 1, 30, 20, 4, 7]
        assert trace["mass"][0] == 8
        for wrong, message in [
            ({"gian": 1}, 'uses no variable named "gian". It uses: K, P, gain, mass'),
            ({"P.kk": 1}, 'has no "P.kk"'),
            ({"K(5)": 1}, 'has no "K'),
            ({"K": 1}, "has 4 elements"),
            ({"P.n": 2.5}, "type int8"),
            ({"P.k": "high"}, "takes no text"),
            ({"height": 1}, "Interpolate data"),
        ]:
            with pytest.raises(SimulationError, match=message):
                oracle.trace(theta | wrong)


def test_referenced_models_dictionaries_and_loaded_data_are_hashed(matlab, tmp_path):
    files = dict.fromkeys(["top.slx", "lib/gains.sldd", "table.mat", "out.mat", "unused.slx"], "")
    files |= {"lib/part.mdl": 'DataDictionary "gains.sldd"', "start.m": "load table\nsave out\n"}
    oracle = matlab(files, setup="start.m")
    with zipfile.ZipFile(tmp_path / "top.slx", "w", zipfile.ZIP_DEFLATED) as model:
        model.writestr("simulink/systems/system_root.xml", '<P Name="ModelNameDialog">part.mdl</P>')
    assert set(oracle.model_files()) == set(files) - {"out.mat", "unused.slx"}


@pytest.mark.posix
def test_the_matlab_on_the_path_comes_first_and_its_missing_licence_is_named(matlab, tmp_path, monkeypatch):
    files = {
        "model.m": function("model", "r = true;"),
        "release/VersionInfo.xml": "<release>R2024b</release>",
        "release/bin/matlab": '#!/bin/sh\n[ "$1" = -batch ] && echo "License checkout failed."\nexit 1\n',
    }
    matlab(files)
    (tmp_path / "release/bin/matlab").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path / "release/bin"), prepend=os.pathsep)
    with MatlabOracle(tmp_path / "model.m") as oracle:
        assert "runs in MATLAB R2024b, at" in oracle.how_it_runs()
        with pytest.raises(OracleError, match="MATLAB could not get a licence"):
            oracle.label({"a": 1})


def test_what_matlab_could_not_call_is_refused_before_it_starts(matlab):
    for name, text, message in [("a.m", "x = 1;", "is a script"), ("a-b.m", "", "cannot call"), ("a.py", "", ".slx")]:
        with pytest.raises(InputError, match=message):
            matlab({name: text})


def test_init_writes_a_study_that_check_accepts(safeset, tool, tmp_path):
    tool("octave-cli")
    (tmp_path / "lag.m").write_text(function("lag", "r = struct('time', 0:2, 'y', theta.k * (0:2) + theta.b);"))
    (tmp_path / "plant.slx").touch()
    safeset("init", "model", "--matlab", "plant.slx")
    assert load_study("model").table.target == "../plant.slx"
    safeset("init", "study", "--matlab", "lag.m")
    assert list(load_study("study").task.joint.by_name) == ["k", "b"]
    printed = safeset("check", "study/study.toml").out
    assert "lag.m runs in " in printed and "max(abs(y)) = " in printed
    assert "already exists" in safeset("init", "study", "--matlab", "lag.m", status=2).err
