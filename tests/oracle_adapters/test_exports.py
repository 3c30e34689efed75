import doctest
import inspect
import re
import subprocess
import sys

import pytest

import oracle_adapters


@pytest.mark.parametrize("name", oracle_adapters.__all__)
def test_the_example_in_a_public_docstring_runs(name, tmp_path, monkeypatch, tool):
    if name == "FmuOracle":
        tool("cc", "gcc", "clang")
    monkeypatch.chdir(tmp_path)
    public = getattr(oracle_adapters, name)
    names = vars(sys.modules[public.__module__]).copy()
    example = doctest.DocTestParser().get_doctest(public.__doc__, names, name, None, 0)
    assert example.examples
    assert doctest.DocTestRunner().run(example).failed == 0


@pytest.mark.parametrize("name", [name for name in oracle_adapters.__all__ if not name.endswith("Error")])
def test_a_public_docstring_describes_every_argument(name):
    public = getattr(oracle_adapters, name)
    described = ", ".join(re.findall(r"(?m)^    (\w[\w, ]*): ", inspect.getdoc(public))).split(", ")
    assert set(inspect.signature(public).parameters) <= set(described)


@pytest.mark.parametrize(
    ("setup", "stream"), [("", "stderr"), ("import logging, sys; logging.basicConfig(stream=sys.stdout)", "stdout")]
)
def test_a_notice_reaches_stderr_unless_logging_sends_it_elsewhere(setup, stream):
    code = (
        f"{setup}\nfrom oracle_adapters import ZmqOracle\n"
        "from oracle_adapters.support.running.runner import RunOptions\n"
        "with ZmqOracle().open_runner(RunOptions()): pass"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "Listening on tcp://127.0.0.1" in getattr(done, stream)
    assert (done.stdout + done.stderr).count("Listening") == 1
