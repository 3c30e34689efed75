import ast
import json
import os
import re
import subprocess
import sys
import tomllib
import zipfile
from importlib import metadata
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_wheel_holds_every_file_and_runs_outside_the_checkout(tmp_path, tool):
    tool("cc", "gcc", "clang")
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        packed = set(wheel.namelist())
    sources = (path for package in ("verifier", "oracle_adapters", "fmus") for path in (ROOT / package).rglob("*.*"))
    assert {path.relative_to(ROOT).as_posix() for path in sources if path.suffix != ".pyc"} <= packed

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        command = [sys.executable, *arguments]
        return subprocess.run(
            command, cwd=tmp_path, env=environment, check=True, stdout=subprocess.PIPE, text=True
        ).stdout

    assert python("-c", "import verifier; print(verifier.__file__)").startswith(str(tmp_path))
    python("-m", "verifier.cli", "init", "here", "--example", "cl_mrac_fmu")
    summary = json.loads(python("-m", "verifier.cli", "run", "here/study.toml", "--budget", "40", "--json"))
    assert (summary["queries"], summary["failures"], summary["doubts"]) == (40, 0, [])
    assert abs(summary["safe_fraction"] - 0.477) < 0.08


def test_every_package_that_the_source_imports_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    wanted = [*project["dependencies"], *project["optional-dependencies"]["cluster"], "distributed"]
    declared = {re.match(r"[\w-]+", each)[0].lower() for each in wanted}
    own, imported = ("verifier", "oracle_adapters", "fmus"), set()
    for file in (file for package in own for file in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if isinstance(node, ast.ImportFrom) else [each.name for each in node.names]
                imported |= {name.partition(".")[0] for name in names}
    homes = metadata.packages_distributions()
    foreign = imported - {*own, *sys.stdlib_module_names}
    assert {name for name in foreign if not declared & {each.lower() for each in homes.get(name, [name])}} == set()
