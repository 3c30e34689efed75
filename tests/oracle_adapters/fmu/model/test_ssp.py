"""Systems of tanks, in each of which x' = rate + u, and y = Gain * x."""

import shutil
import zipfile

import numpy as np
import pytest

from oracle_adapters import FmuOracle, InputError
from oracle_adapters.core.parameter import Parameter
from verifier import load_study

UNITS = """<ssd:Units><ssc:Unit name="m"><ssc:BaseUnit m="1"/></ssc:Unit>
<ssc:Unit name="s"><ssc:BaseUnit s="1"/></ssc:Unit>
<ssc:Unit name="cm"><ssc:BaseUnit m="1" factor="0.01"/></ssc:Unit><ssc:Unit name="K"><ssc:BaseUnit K="1"/></ssc:Unit>
<ssc:Unit name="degC"><ssc:BaseUnit K="1" offset="273.15"/></ssc:Unit></ssd:Units>"""


def parameters(**values):
    items = (
        f'<ssv:Parameter name="{name}"><ssv:Real value={value}/></ssv:Parameter>' for name, value in values.items()
    )
    return f"<ssv:ParameterSet><ssv:Parameters>{''.join(items)}</ssv:Parameters></ssv:ParameterSet>"


def binding(content="", attributes="", **values):
    inline = f"<ssd:ParameterValues>{parameters(**values)}</ssd:ParameterValues>" if values else ""
    one = f"<ssd:ParameterBinding {attributes}>{inline}{content}</ssd:ParameterBinding>"
    return f"<ssd:ParameterBindings>{one}</ssd:ParameterBindings>"


def connectors(**kinds):
    items = (
        f'<ssd:Connector name="{name}" kind="{kind}"><ssc:Real unit="{unit}"/></ssd:Connector>'
        for name, (kind, unit) in kinds.items()
    )
    return f"<ssd:Connectors>{''.join(items)}</ssd:Connectors>"


def component(name, content="", source="resources/my%20tank.fmu", attributes=""):
    return f'<ssd:Component name="{name}" source="{source}" {attributes}>{content}</ssd:Component>'


def connection(start, end, content="", attributes=""):
    for side, name in (("start", start), ("end", end)):
        element, _, connector = name.rpartition(".")
        attributes += f' {side}Connector="{connector}"' + f' {side}Element="{element}"' * bool(element)
    return f"<ssd:Connection {attributes}>{content}</ssd:Connection>"


def system(elements, connections="", more="", name="root"):
    parts = f"<ssd:Elements>{elements}</ssd:Elements><ssd:Connections>{connections}</ssd:Connections>"
    return f'<ssd:System name="{name}">{more}{parts}</ssd:System>'


@pytest.fixture
def ssd(tank, tmp_path):
    (home := tmp_path / "system/resources").mkdir(parents=True)
    shutil.copy(tank(), home / "my tank.fmu")

    def write(body, version="1.0", name="SystemStructure.ssd"):
        (path := home.parent / name).write_text(
            f'<ssd:SystemStructureDescription version="{version}">{body}{UNITS}'
            '<ssd:DefaultExperiment startTime="1" stopTime="2"><x:Step baseStepSize="0.25"/></ssd:DefaultExperiment>'
            "</ssd:SystemStructureDescription>"
        )
        return path

    return write


def packed(path):
    with zipfile.ZipFile(archive := path.parents[1] / "system.ssp", "w") as ssp:
        for file in path.parent.rglob("*"):
            ssp.write(file, file.relative_to(path.parent))
    return archive


def test_a_system_gives_the_trace_of_its_hand_written_study(ssd, simulated):
    inner = system(component("b"), connection("in", "b.u"), connectors(**{"in": ("input", "m")}), "sub")
    path = ssd(
        system(component("first tank", binding(rate='"2"')) + inner, connection("sub.in", "first tank.y")), "2.0"
    )
    fmu = path.parent / "resources/my tank.fmu"
    keys = {"start_time": 1, "stop_time": 2, "step": 0.25, "fixed": {"a.rate": 2}, "connections": ["a.y -> b.u"]}
    by_hand = simulated({"a": fmu, "b": fmu}, None, **keys).trace({})
    for form in (path, packed(path)):
        trace = simulated(form, None).trace({})
        assert np.array_equal(trace["time"], by_hand["time"]) and np.array_equal(trace["sub.b.x"], by_hand["b.x"])
    assert simulated(path, "always first_tank.x <= 9").evaluate({"first tank.rate": 5}).robustness == pytest.approx(4)


@pytest.mark.parametrize(
    ("units", "attributes", "expected"),
    [(("m", "cm"), "", 203), (("m", "cm"), 'suppressUnitConversion="true"', 5), (("degC", "K"), "", 2 * 274.15 + 3)],
)
def test_a_connection_converts_its_unit_and_then_transforms(ssd, simulated, units, attributes, expected):
    elements = component("a", connectors(y=("output", units[0])) + binding(x='"1"', rate='"0"'))
    elements += component("b", connectors(u=("input", units[1])) + binding(rate='"0"'))
    linear = '<ssc:LinearTransformation factor="2" offset="3"/>'
    trace = simulated(ssd(system(elements, connection("a.y", "b.u", linear, attributes))), None).trace({})
    assert trace["b.x"][-1] == pytest.approx(expected)


def test_bindings_come_from_files_through_mappings_and_the_outermost_wins(ssd, tmp_path):
    folder = tmp_path / "system"
    (folder / "set.ssv").write_text(parameters(flow='"50" unit="cm"', stray='"1"'))
    (folder / "names.ssm").write_text(
        '<ssm:ParameterMapping><ssm:MappingEntry source="p.flow" target="level">'
        '<ssc:LinearTransformation factor="4"/></ssm:MappingEntry></ssm:ParameterMapping>'
    )
    ssd(system(component("c", binding(rate='"4"'))), name="inner.ssd")
    outer = connectors(level=("parameter", "m")) + binding(
        '<ssd:ParameterMapping source="names.ssm"/>', 'source="set.ssv" prefix="p."'
    )
    elements = component("a", binding(rate='"3"')) + component("b", binding(rate='"3"'))
    elements += component("sub", binding(**{"c.rate": '"5"'}), "inner.ssd", 'type="application/x-ssp-definition"')
    with FmuOracle(ssd(system(elements, connection("level", "a.rate"), outer)), None, fixed={"b.rate": 1}) as oracle:
        trace = oracle.trace({})
        assert [trace[f"{name}.x"][-1] for name in ("a", "b", "sub.c")] == pytest.approx([2, 1, 5])
        assert {"set.ssv", "names.ssm", "inner.ssd", "resources/my tank.fmu"} < set(oracle.model_files())
        assert "stray-binding" not in [each.kind for each in oracle.check_box([])]


def test_a_value_that_a_mapping_leaves_out_is_not_applied_and_a_stray_one_is_noted(ssd):
    entry = '<ssm:MappingEntry source="flow" target="rate"/><ssm:MappingEntry source="flow" target="nowhere"/>'
    mapping = f"<ssd:ParameterMapping><ssm:ParameterMapping>{entry}</ssm:ParameterMapping></ssd:ParameterMapping>"
    path = ssd(system(component("a", binding(mapping, flow='"3"', x='"50"'))))
    for name in ("flow", "rate"):
        with FmuOracle(path, f"always a.x <= {name}") as oracle, pytest.raises(InputError, match=r'it as "a\.'):
            oracle.evaluate({name: 1})
    with FmuOracle(path, None) as oracle:
        assert oracle.trace({})["a.x"][-1] == pytest.approx(3)
        assert "a.nowhere" in oracle.check_box([])[-1].text


@pytest.fixture
def rig(ssd):
    """`level` sets both rates, and `feed` drives twice its value into a.u. `result` is a.y, in centimetres."""
    own = {"level": "parameter", "feed": "input", "limit": "parameter"}
    own = connectors(
        **{name: (kind, "[m]") for name, kind in own.items()}, result=("output", "cm"), seen=("local", "m")
    )
    elements = component("a", connectors(y=("output", "m")) + binding(**{"Parameters.Gain": '"1"'})) + component("b")
    wires = connection("level", "a.rate") + connection("b.rate", "level") + connection("a.y", "result")
    wires += connection("feed", "a.u", '<ssc:LinearTransformation factor="2"/>') + connection("seen", "a.y")
    return ssd(system(elements, wires, own + binding(level='"2"', limit='"900" unit="cm"', **{"a.rate": '"7"'})))


@pytest.mark.parametrize(
    ("theta", "keys", "level", "result"),
    [
        ({}, {}, 2, 200),
        ({"level": 3}, {}, 3, 300),
        ({}, {"fixed": {"level": 4, "feed": 1}}, 4, 600),
        ({"height": 1.5}, {"inputs": {"feed": "height"}}, 2, 500),
        ({}, {"inputs": {"feed": "1 + 0 * time"}, "units": {"result": "mm"}}, 2, 4000),
    ],
)
def test_a_systems_own_connectors_are_varied_driven_and_read(rig, simulated, theta, keys, level, result):
    trace = simulated(rig, "always result + seen + b.x + level > limit", **keys).evaluate(theta).trace
    assert [trace[name][-1] for name in ("level", "b.x", "result", "limit")] == pytest.approx([level, level, result, 9])


@pytest.mark.parametrize(
    ("theta", "message"),
    [
        ({"result": 1}, 'connects it to "a.y"'),
        ({"limit": 1}, "no connection leads from it"),
        ({"level": 1, "b.rate": 2}, "set twice"),
        ({"a.rate": 2}, 'Set "level"'),
    ],
)
def test_a_connector_that_would_not_reach_the_model_is_refused(rig, theta, message):
    with FmuOracle(rig, "always level < limit") as oracle, pytest.raises(InputError, match=message):
        oracle.evaluate(theta)


def test_a_unit_that_only_the_system_declares_for_a_variable_is_converted_to(ssd):
    with FmuOracle(ssd(system(component("a", connectors(rate=("parameter", "m"))))), None) as oracle:
        oracle.check_box([Parameter("a.rate", 0, 900, unit="cm")])
        assert oracle.trace({"a.rate": 300})["a.x"][-1] == pytest.approx(3)


def test_init_offers_the_systems_connectors_in_place_of_what_they_feed(rig, safeset, tmp_path):
    safeset("init", "here", "--fmu", rig)
    text = (tmp_path / "here/study.toml").read_text()
    assert 'level = { min = 1.6, max = 2.4, unit = "m" }' in text and "abs(result)" in text and "a.rate" not in text


def test_a_variant_of_a_packed_system_and_an_unused_binary_value_are_taken(ssd, tmp_path):
    ssd(system(component("c", binding(rate='"1"'))))
    variant = ssd(system(component("c", binding(rate='"5"'))), name="B.ssd")
    shutil.move(packed(variant), variant.with_name("sub.ssp"))
    unused = binding(blob='"00"').replace("ssv:Real", "ssv:Binary")
    outer = component("sub", unused, "sub.ssp#B.ssd", 'type="application/x-ssp-package"')
    with FmuOracle(ssd(system(outer), name="outer.ssd"), None) as oracle:
        assert oracle.trace({})["sub.c.x"][-1] == pytest.approx(5)


PAIR = component("a", connectors(y=("output", "m"))) + component("b", connectors(u=("input", "s")))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        *(
            (system(component("a", source=name)), "URL or lies outside")
            for name in ("../t.fmu", "%2e%2e/t.fmu", "/t.fmu", "file:t.fmu")
        ),
        (system(component("a", binding(attributes='source="../set.ssv"'))), "URL or lies outside"),
        (system(component("a", source="none.fmu")), "has no file none.fmu"),
        (system(component("a", attributes='type="text/x-modelica"')), "text/x-modelica"),
        (system(component("a", attributes='implementation="ScheduledExecution"')), "ScheduledExecution"),
        (system(component("a", "", "SystemStructure.ssd", 'type="application/x-ssp-definition"')), "20 deep"),
        (system('<ssd:SignalDictionaryReference name="bus"/>'), "SignalDictionaryReference"),
        (system(component("a") * 2), "name of its own"),
        (system(PAIR, connection("a.y", "b.u")), "measure different things"),
        (system(PAIR, connection("a.y", "b.y")), "from one source to one target"),
        (system(PAIR, connection("a.twice", "b.rate")), "only outputs drive inputs"),
        (system(PAIR, connection("a.late", "b.boost", "<ssc:BooleanMappingTransformation/>")), "BooleanMapping"),
        (system(PAIR, connection("a.late", "b.boost", '<ssc:LinearTransformation factor="2"/>')), "needs real"),
        (system(component("a", binding(twice='"1"'))), "cannot be applied"),
        (system("<ssd:Component/>"), "'name' is missing"),
    ],
    ids=lambda each: each[:24] if len(each) < 40 else "",
)
def test_what_would_change_the_result_is_refused_by_name(ssd, body, message):
    with pytest.raises(InputError, match=message):
        FmuOracle(ssd(body), None)


def test_init_writes_a_study_of_a_system_that_runs(ssd, safeset, tmp_path):
    path = ssd(
        system(
            component("first tank", binding(**{"Parameters.Gain": '"5"'})) + component("b"),
            connection("first tank.y", "b.u"),
        )
    )
    safeset("init", "here", "--fmu", packed(path))
    text = (tmp_path / "here/study.toml").read_text()
    assert '"first tank.Parameters.Gain" = { min = 4.0, max = 6.0 }' in text and '"b.u"' not in text
    study = load_study("here")
    with study.open_oracle() as oracle:
        assert oracle.evaluate(study.task.space.domain.at([0.5, 0.5])).trace["time"][-1] == 2
