"""Builds the tank of sources/ as an FMU of any version, with any of its faults."""

import subprocess
import zipfile
from contextlib import ExitStack
from functools import cache
from itertools import count
from pathlib import Path

import fmpy
import pytest

from oracle_adapters import FmuOracle
from oracle_adapters.fmu.binaries.selection import binary_path
from oracle_adapters.fmu.jit import why_interpreted

SOURCES = Path(__file__).parent / "sources"

# In the order of their value references: name, type, causality, start, further attributes of the type.
VARIABLES = [
    ("x", "Real", "output", "0", ""),
    ("der(x)", "Real", "local", None, ""),
    ("Parameters.Gain", "Real", "parameter", "1", ""),
    ("u", "Real", "input", "0", ""),
    ("rate", "Real", "parameter", "1", 'min="-5" max="5"'),
    ("brim", "Real", "parameter", "1e9", ""),
    ("a.b[1]", "Real", "parameter", "0", ""),
    ("y", "Real", "output", None, ""),
    ("unused", "Real", "parameter", "0", ""),
    ("trouble_at", "Real", "parameter", "1e9", ""),
    ("count", "Integer", "parameter", "0", ""),
    ("flag", "Boolean", "parameter", "false", ""),
    ("mode", "Enumeration", "parameter", "1", 'declaredType="Mode"'),
    ("spills", "Integer", "output", None, ""),
    ("boost", "Boolean", "input", "false", ""),
    ("twice", "Real", "calculatedParameter", None, ""),
    ("text", "String", "parameter", "", ""),
    ("echo", "Real", "output", None, ""),
    ("late", "Boolean", "output", None, ""),
]
ITEMS = '<Item name="slow" value="1"/><Item name="fast" value="2"/>'
OUTPUTS = [at for at, variable in enumerate(VARIABLES) if variable[2] == "output"]


def _variable(version, reference, name, kind, causality, start, more):
    variability = "fixed" if "arameter" in causality else "continuous" if kind == "Real" else "discrete"
    head = f'name="{name}" valueReference="{reference}"'
    if version == 1 and variability == "fixed":
        head += ' variability="parameter"'
    else:
        head += f' causality="{causality.replace("local", "internal" if version == 1 else "local")}"'
        head += f' variability="{variability}"' + (' initial="exact"' if name == "x" and version > 1 else "")
    if name == "der(x)" and version > 1:
        more = f'derivative="{1 if version == 2 else 0}"'
    if version == 3 and kind == "String":
        return f'<String {head}><Start value=""/></String>'
    typed = more if start is None else f'{more} start="{start}"'
    if version < 3:
        return f"<ScalarVariable {head}><{kind} {typed}/></ScalarVariable>"
    tag = "Float32" if name == "a.b[1]" else {"Real": "Float64", "Integer": "Int32"}.get(kind, kind)
    return f"<{tag} {head} {typed}/>"


def _description(version, fault, exchange, capabilities):
    variables = "".join(_variable(version, at, *variable) for at, variable in enumerate(VARIABLES))
    if version == 1:
        slave = f"<Implementation><CoSimulation_StandAlone><Capabilities {capabilities}/></CoSimulation_StandAlone>"
        return f"""<fmiModelDescription fmiVersion="1.0" modelName="tank" modelIdentifier="tank" guid="{fault}"
            numberOfContinuousStates="1" numberOfEventIndicators="1">
            <TypeDefinitions><Type name="Mode"><EnumerationType><Item name="slow"/><Item name="fast"/>
            </EnumerationType></Type></TypeDefinitions><DefaultExperiment stopTime="2"/>
            <ModelVariables>{variables}<ScalarVariable name="depth" valueReference="0" alias="negatedAlias">
            <Real start="0"/></ScalarVariable></ModelVariables>
            {"" if exchange else slave + "</Implementation>"}</fmiModelDescription>"""
    interfaces = '<ModelExchange modelIdentifier="tank"/>'
    if not exchange:
        interfaces += f'<CoSimulation modelIdentifier="tank" {capabilities}/>'
    experiment = '<DefaultExperiment stopTime="2" stepSize="0.1"/>'
    if version == 2:
        outputs = "".join(f'<Unknown index="{at + 1}"/>' for at in OUTPUTS)
        return f"""<fmiModelDescription fmiVersion="2.0" modelName="tank" guid="{fault}" numberOfEventIndicators="1">
            {interfaces}<TypeDefinitions><SimpleType name="Mode"><Enumeration>{ITEMS}</Enumeration></SimpleType>
            </TypeDefinitions>{experiment}<ModelVariables>{variables}</ModelVariables><ModelStructure>
            <Outputs>{outputs}</Outputs><Derivatives><Unknown index="2"/></Derivatives></ModelStructure>
            </fmiModelDescription>"""
    return f"""<fmiModelDescription fmiVersion="3.0" modelName="tank" instantiationToken="{fault}">{interfaces}
        <TypeDefinitions><EnumerationType name="Mode">{ITEMS}</EnumerationType></TypeDefinitions>{experiment}
        <ModelVariables>{variables}
        <UInt64 name="size" valueReference="19" causality="structuralParameter" variability="fixed" start="3"/>
        <Float64 name="weights" valueReference="20" causality="parameter" variability="fixed" start="1 2 3">
        <Dimension valueReference="19"/></Float64>
        <Float64 name="scaled" valueReference="21" causality="output"><Dimension valueReference="19"/></Float64>
        </ModelVariables><ModelStructure/></fmiModelDescription>"""


@pytest.fixture(autouse=True)
def compile_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SAFESET_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture(autouse=True)
def _empty_working_folder(tmp_path, monkeypatch):
    """Each process that simulates would otherwise mirror the checkout, and the two folders above it."""
    (folder := tmp_path / "home" / "work").mkdir(parents=True)
    monkeypatch.chdir(folder)


@pytest.fixture(scope="session")
def compile_c(tool, tmp_path_factory):
    """compile_c(source, *options) gives the path of a shared library."""
    compiler, folder, numbers = tool("cc", "gcc", "clang"), tmp_path_factory.mktemp("libraries"), count()

    @cache
    def run(source, *options):
        library = folder / f"{next(numbers)}.so"
        headers = Path(fmpy.__file__).parent / "c-code"
        command = [compiler, "-shared", "-fPIC", f"-I{headers}", SOURCES / source, "-o", library, *options, "-lm"]
        subprocess.run(command, check=True)
        return library

    return run


@pytest.fixture
def tank(compile_c, tmp_path):
    """tank(fault, version=2) gives the path of an FMU. `edit` rewrites its XML, and `files` replace its binary."""
    numbers = count()

    def pack(fault="none", *, version=2, exchange=False, capabilities=None, edit=str, files=None):
        if capabilities is None:
            capabilities = 'canHandleVariableCommunicationStepSize="true"'
        if files is None:
            files = {binary_path(version, "tank"): compile_c(f"tank{version}.c")}
        path = tmp_path / str(next(numbers)) / "tank.fmu"
        path.parent.mkdir()
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("modelDescription.xml", edit(_description(version, fault, exchange, capabilities)))
            for name, source in files.items():
                archive.write(SOURCES / source, name)
        return path

    return pack


@pytest.fixture
def plant(compile_c, tank):
    """plant(model) gives the path of an FMU of sources/plant2.c. With `both`, it offers both interfaces."""

    def pack(model, *, exchange=False, both=False, capabilities="", files=None):
        interface = "ModelExchange" if exchange else 'CoSimulation canHandleVariableCommunicationStepSize="true"'
        roles = {"x": 'initial="exact"', "v": "", "p": 'causality="parameter"', "y": 'causality="output"'}
        variables = "".join(
            f'<ScalarVariable name="{name}" valueReference="{at}" {role}><Real/></ScalarVariable>'
            for at, (name, role) in enumerate(roles.items())
        )
        xml = f"""<fmiModelDescription fmiVersion="2.0" modelName="plant" guid="{model}" numberOfEventIndicators="1">
            {'<ModelExchange modelIdentifier="plant"/>' * both}
            <{interface} modelIdentifier="plant" {capabilities}/><DefaultExperiment stopTime="1" stepSize="0.1"/>
            <ModelVariables>{variables}</ModelVariables>
            <ModelStructure><Derivatives><Unknown/><Unknown/></Derivatives></ModelStructure></fmiModelDescription>"""
        return tank(edit=lambda _: xml, files=files or {binary_path(2, "plant"): compile_c("plant2.c")})

    return pack


@pytest.fixture
def set_jit(monkeypatch):
    """set_jit("0") sets SAFESET_JIT, also for this process, which reads it only once."""

    def change(setting):
        monkeypatch.setenv("SAFESET_JIT", setting)
        why_interpreted.cache_clear()

    yield change
    why_interpreted.cache_clear()


@pytest.fixture(params=["compiled", "interpreted"])
def loops(request, set_jit):
    """Runs a test with the inner loops as machine code, and again as Python."""
    set_jit("1" if request.param == "compiled" else "0")
    if request.param == "compiled":
        pytest.importorskip("llvmlite")
        assert not why_interpreted()
    return request.param


@pytest.fixture
def simulated(loops):
    """Like `opened`, but simulates in this process, which is quicker and will do for an FMU that cannot crash."""
    with ExitStack() as stack:

        def simulator(*arguments, **keywords):
            inner = stack.enter_context(FmuOracle(*arguments, **keywords)).inner()
            stack.callback(inner.close)
            return inner

        yield simulator


@pytest.fixture
def opened():
    """Makes FmuOracles that are closed after the test."""
    with ExitStack() as stack:
        yield lambda *arguments, **keywords: stack.enter_context(FmuOracle(*arguments, **keywords))
