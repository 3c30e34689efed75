"""The trials before a run: what they cost, what they share, and what they may claim."""

import os
from collections import Counter

import pytest

from oracle_adapters import FmuOracle, FunctionOracle
from oracle_adapters.core.parameter import Parameter
from oracle_adapters.fmu.binaries.selection import binary_path
from oracle_adapters.support.capabilities import prepare_for
from oracle_adapters.support.running.runner import InlineRunner, Job, RunOptions
from oracle_adapters.support.trials.preparation import prepare
from oracle_adapters.support.trials.probes import probe
from oracle_adapters.support.trials.runner import TrialRunner

BOX = [Parameter(name, 0, 1) for name in "ab"]
UNIT = ' unit="m/s"'
KINDS = {"a": "Real", "b": "Real", "seed": "Integer", "table": "String"}


@pytest.fixture
def adder(tank, compile_c, tmp_path, monkeypatch):
    """adder() gives an FMU of sources/adder2.c, and adder.count() how often it has been simulated."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ADDER_TALLY", str(tally := tmp_path / "tally"))

    def pack():
        variables = "".join(
            f'<ScalarVariable name="{name}" valueReference="{at}" causality="parameter" variability="fixed">'
            f'<{kind} start="0"{UNIT * (kind == "Real")}/></ScalarVariable>'
            for at, (name, kind) in enumerate(KINDS.items())
        ) + "".join(
            f'<ScalarVariable name="{name}" valueReference="{at}" causality="output"><Real/></ScalarVariable>'
            for at, name in enumerate("yz", 4)
        )
        outputs = '<Unknown index="5"/><Unknown index="6"/>'
        xml = f"""<fmiModelDescription fmiVersion="2.0" modelName="m" guid="g"><CoSimulation modelIdentifier="m"/>
            <UnitDefinitions><Unit name="m/s"/></UnitDefinitions><ModelVariables>{variables}</ModelVariables>
            <ModelStructure><Outputs>{outputs}</Outputs><InitialUnknowns>{outputs}</InitialUnknowns></ModelStructure>
            </fmiModelDescription>"""
        return tank(edit=lambda _: xml, files={binary_path(2, "m"): compile_c("adder2.c")})

    pack.count = lambda: len(tally.read_text())
    return pack


def prepared(oracle, box=BOX, workers=1, **keys):
    return prepare(oracle, box, RunOptions(workers), oracle.numerics(), prepare_for(oracle, box), **keys)


def test_trials_go_to_all_workers_and_serve_once_as_the_first_queries(adder):
    with FmuOracle(adder(), "always[0, 1] y <= 1") as oracle, prepared(oracle, workers=2, queries=20, batch=5) as ready:
        assert (ready.diagnostics, len(ready.points), ready.simulations) == ([], 10, 10 + 6 + 2)
        before = adder.count()
        jobs = [Job(number, theta) for number, theta in enumerate(ready.points)]
        answers = list(ready.runner.answer(jobs))
        assert adder.count() == before and len(Counter(answer.by for answer in answers)) == 2
        again = {answer.id: answer.outcome.robustness for answer in ready.runner.answer(jobs)}
        assert adder.count() == before + 10
    assert again == {answer.id: answer.outcome.robustness for answer in answers}
    assert again == pytest.approx({job.id: 1 - job.theta["a"] - job.theta["b"] for job in jobs})


def test_a_run_takes_over_what_check_found_until_the_model_changes(adder, tmp_path):
    (tmp_path / "gain.txt").write_text("0")
    fmu = adder()

    def trials(checking=False):
        oracle = FmuOracle(fmu, "always[0, 1] y <= 1", fixed={"table": "gain.txt"})
        with oracle, prepared(oracle, checking=checking) as ready:
            assert "gain.txt" in oracle.model_files()
            return ready.simulations > 0, [each.kind for each in ready.diagnostics]

    # With a gain of 0, b has no effect. And a moves only a signal that the requirement does not read.
    assert [trials(checking=True), trials()] == [(True, ["no-effect"]), (False, ["no-effect"])]
    (tmp_path / "gain.txt").write_text("1")
    assert trials() == (True, [])


def test_a_finer_step_that_never_ran_is_not_called_agreement(adder, safeset, tmp_path, monkeypatch):
    monkeypatch.setenv("ADDER_ONLY_STEP", "900")
    (tmp_path / "data.txt").write_text("")
    (tmp_path / "study.toml").write_text(
        'requirement = "always[0, 24 h] y <= 2"\nparameters = { a = { min = 10, max = 50, unit = "km/h" } }\n'
        f"oracle = {{ kind = 'fmu', path = '{os.fspath(adder())}', step = 900, files = ['data.txt'] }}\n"
        "sampling = { budget = 12 }"
    )
    out = safeset("check", "study.toml").out
    assert "agree" not in out and "not known whether step = 900 is fine enough" in out
    assert "data.txt" in out and "A run takes over these" in out


def test_an_fmu_takes_a_seed_and_gives_its_constants_as_values(adder):
    with FmuOracle(adder(), "seed >= 0 and always[0, 1] y <= 1") as oracle:
        assert not oracle.check_box([Parameter("seed", 0, 2**31 - 1, type="int")])
        assert oracle.evaluate({"seed": 2**31 - 1}).values == {"seed": 2**31 - 1}


@pytest.mark.parametrize(("signal", "doubts"), [("speed", []), ("b", ["no-effect"])])
def test_a_parameter_that_moves_any_signal_but_its_own_echo_has_an_effect(signal, doubts):
    oracle = FunctionOracle(lambda t: {"time": [0, 1], "gear": [1, t["a"]], signal: [0, t["b"]]}, "always gear <= 1")
    known = [(theta, oracle.evaluate(theta)) for theta in ({"a": 0.2, "b": 0.3}, {"a": 0.9, "b": 0.6})]
    assert [each.kind for each in probe(TrialRunner(InlineRunner(oracle)), known, BOX, ["gear"])] == doubts
