"""Event mode, clocks and lastSuccessfulTime in FMI 3.0."""

import numpy as np
import pytest
from pytest import approx

from oracle_adapters import FmuOracle, InputError, SimulationError
from oracle_adapters.fmu.binaries.selection import binary_path
from oracle_adapters.fmu.configuration.static_checks import check_setup

BOTH_INTERFACES = pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])
CONSTANT = 'intervalDecimal="0.25" shiftDecimal="0.125"'


@pytest.fixture
def sampler(tank, compile_c):
    def pack(kind, clock=""):
        causality, variability = ("output", "triggered") if kind in ("output", "lags") else ("input", kind)
        events = 'hasEventMode="true" mightReturnEarlyFromDoStep="true"' * (kind != "lags")
        xml = f"""<fmiModelDescription fmiVersion="3.0" modelName="sampler" instantiationToken="{kind}">
            <ModelExchange modelIdentifier="sampler"/>
            <CoSimulation modelIdentifier="sampler" canHandleVariableCommunicationStepSize="true" {events}/>
            <DefaultExperiment stopTime="1" stepSize="0.1"/><ModelVariables>
            <Float64 name="p" valueReference="0" causality="parameter" start="0"/>
            <Float64 name="y" valueReference="1" causality="output"/>
            <Float64 name="count" valueReference="2" causality="output" clocks="6"/>
            <Float64 name="last" valueReference="3" causality="output" clocks="6"/>
            <Float64 name="u" valueReference="4" causality="input" clocks="6" start="0"/>
            <Float64 name="sampled" valueReference="5" causality="output" clocks="6"/>
            <Clock name="clock" valueReference="6" causality="{causality}" intervalVariability="{variability}" {clock}/>
            </ModelVariables></fmiModelDescription>"""
        return tank(edit=lambda _: xml, files={binary_path(3, "sampler"): compile_c("sampler3.c")})

    return pack


def ticks(trace):
    """When the count rose, by the FMU's time, which must also be that of the trace."""
    rose = np.diff(trace["count"], prepend=0) > 0
    assert trace["time"][rose] == approx(trace["last"][rose])
    return trace["last"][rose]


@BOTH_INTERFACES
@pytest.mark.parametrize(
    ("kind", "clock", "expected"),
    [
        ("constant", CONSTANT, [0.125, 0.375, 0.625, 0.875]),
        ("constant", 'intervalCounter="1" resolution="2"', [0, 0.5, 1]),
        ("fixed", "", [0.05, 0.35, 0.65, 0.95]),
        ("tunable", "", [0.05, 0.35, 0.65, 0.95]),
        ("changing", "", [0.3, 0.9]),
    ],
)
def test_an_input_clock_ticks_when_the_fmu_says(sampler, simulated, interface, kind, clock, expected):
    assert ticks(simulated(sampler(kind, clock), None, interface=interface).trace({"p": 0.3})) == approx(expected)


@pytest.mark.parametrize(("kind", "delay"), [("output", 0), ("countdown", 0), ("countdown", 0.2)])
def test_an_event_inside_a_step_ticks_an_output_clock_or_starts_a_countdown(sampler, simulated, kind, delay):
    assert ticks(simulated(sampler(kind), None).trace({"p": delay})) == approx([0.33 + delay])


@BOTH_INTERFACES
def test_a_clocked_input_is_set_at_ticks_only(sampler, simulated, interface):
    inputs = {"u": {"kind": "ramp", "duration": 1, "after": 8}}
    trace = simulated(sampler("constant", CONSTANT), None, interface=interface, inputs=inputs).trace({})
    assert np.unique(trace["sampled"]) == approx([0, 1, 3, 5, 7])


@BOTH_INTERFACES
def test_a_triggered_clock_ticks_when_the_study_says(sampler, simulated, interface):
    inputs = {"clock": {"kind": "ticks", "at": [0.05, "onset"], "interval": 0.6}}
    oracle = simulated(sampler("triggered"), None, interface=interface, inputs=inputs)
    assert ticks(oracle.trace({"onset": 0.5})) == approx([0.05, 0.5, 0.65])


def test_a_triggered_clock_that_nothing_ticks_is_noted(sampler):
    assert [note.kind for note in check_setup(FmuOracle(sampler("triggered"), None)._setup, [])] == ["idle-input"]
    assert not check_setup(FmuOracle(sampler("constant", CONSTANT), None)._setup, [])


@pytest.mark.parametrize(
    ("kind", "inputs", "message"),
    [
        ("triggered", {"clock": 1}, 'A clock takes the kind "ticks"'),
        ("triggered", {"clock": {"kind": "ticks", "interval": -1}}, "must not be negative"),
        ("fixed", {"clock": {"kind": "ticks"}}, "whose times the FMU gives"),
    ],
)
def test_wrong_ticks_are_refused(sampler, kind, inputs, message):
    with pytest.raises(InputError, match=message):
        FmuOracle(sampler(kind), None, inputs=inputs)


def test_a_clocked_output_feeds_a_connection_between_its_ticks(sampler, tank, simulated):
    oracle = simulated({"a": sampler("constant", CONSTANT), "b": tank()}, None, connections=["a.count -> b.u"])
    assert oracle.trace({})["b.echo"][:6].tolist() == [0, 0, 0, 1, 1, 2]


def test_samples_bear_the_time_that_the_fmu_has_reached(sampler, simulated):
    trace = simulated(sampler("lags"), "always[0, 1] y < 2").evaluate({}).trace
    assert trace["time"][:3] == approx([0, 0.08, 0.2])
    assert trace["y"] == approx(trace["time"])


def test_an_fmu_that_stops_short_of_the_window_gives_no_verdict(sampler, simulated):
    with pytest.raises(SimulationError, match=r"only to time 0\.88.*oracle\.step"):
        simulated(sampler("lags"), "always[0, 0.9] y < 2").evaluate({})


def test_an_error_from_terminate_is_a_failure(sampler, simulated):
    with pytest.raises(SimulationError, match='fmi3Terminate returned "error"'):
        simulated(sampler("output"), "always y < 2").evaluate({"p": -1})
