import gc
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import settings

from verifier.cli import main
from verifier.findings.causes import causes_of
from verifier.report import page, summary
from verifier.report.page import render

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """The libraries and the tests stay to the end, so the garbage collector need never look at them."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


def pytest_runtest_setup(item):
    if sys.platform == "win32" and item.get_closest_marker("posix"):
        pytest.skip("Windows is no POSIX system")


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SAFESET_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def data():
    return Path(__file__).parent / "data"


@pytest.fixture(scope="session")
def truth(data):
    """truth("cl_mrac") gives points, as a list of mappings, and their labels from an independent implementation."""

    def read(name):
        table = np.genfromtxt(data / "truth" / f"{name}.csv", delimiter=",", names=True)
        names = table.dtype.names[:-1]
        return [{key: float(row[key]) for key in names} for row in table], table["label"].astype(int)

    return read


@pytest.fixture(scope="session")
def tool():
    """tool("cc") gives a program's path. Without the program a test is skipped, but fails under CI."""

    def find(*names):
        for name in names:
            if path := shutil.which(name):
                return path
        give_up = pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip
        return give_up(f"{names[0]} is not installed")

    return find


@pytest.fixture
def safeset(tmp_path, monkeypatch, capsys):
    """safeset("run", "study.toml") runs the command in this process and in `tmp_path`, and expects `status`."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["safeset", *map(str, arguments)])
        handlers = {
            number: signal.getsignal(number)
            for number in signal.Signals
            if number.name in ("SIGINT", "SIGTERM", "SIGHUP")
        }
        capsys.readouterr()
        try:
            with pytest.raises(SystemExit) as ending:
                main()
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
        out, err = capsys.readouterr()
        assert (ending.value.code or 0) == status, err
        assert "unexpectedly" not in err
        return SimpleNamespace(out=out, err=err)

    return call


@pytest.fixture(scope="session", autouse=True)
def _empty_reports():
    """Drawing the report and finding its causes would take most of the time of a test, or of a run that tests share."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(page, "render", lambda *_: "")
        patch.setattr(summary, "causes_of", lambda *_: [])
        yield


@pytest.fixture(autouse=True)
def _report_if_read(request, monkeypatch):
    if request.node.get_closest_marker("report"):
        monkeypatch.setattr(page, "render", render)
        monkeypatch.setattr(summary, "causes_of", causes_of)


@pytest.fixture
def start(tmp_path):
    """start("run", "study.toml") gives the command as a process of its own, in `tmp_path`, with its streams piped."""
    started = []

    def launch(*arguments, env=None, **options):
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        command = [sys.executable, "-m", "verifier.cli", *map(str, arguments)]
        environment = os.environ | (env or {})
        started.append(subprocess.Popen(command, cwd=tmp_path, encoding="utf-8", env=environment, **streams | options))
        return started[-1]

    yield launch
    for process in started:
        with process:
            process.kill()


@pytest.fixture(scope="session")
def eventually():
    """eventually(condition) waits until it gives something true, and returns that."""

    def wait(condition, seconds=90):
        deadline = time.monotonic() + seconds
        while not (value := condition()):
            assert time.monotonic() < deadline, "it never came true"
            time.sleep(0.02)
        return value

    return wait


@pytest.fixture(scope="module")
def chromium(tool):
    from playwright.sync_api import expect, sync_playwright

    # The shell is the same engine without the browser round it, which costs seconds for each window.
    program = tool("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        # No name resolves, so nothing but loopback can be reached.
        offline = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        browser = playwright.chromium.launch(executable_path=program, args=offline)
        yield browser
        browser.close()


@pytest.fixture
def write_study(tmp_path):
    """write_study() gives a study of a disc, whose Python model appends each theta that it sees to calls.txt."""

    def write(body="return a * a + b * b < 1", *, budget=20, top="", oracle="", tables="", name="study.toml"):
        (tmp_path / "model.py").write_text(
            "import os, time\n"
            "def simulate(theta):\n"
            "    a, b = theta['a'], theta['b']\n"
            "    with open('calls.txt', 'a') as calls:\n"
            "        print(a, b, file=calls)\n"
            f"    {body}\n"
        )
        (tmp_path / name).write_text(
            f"{top}\n[parameters]\na = {{ min = -2, max = 2 }}\nb = {{ min = -1.5, max = 1.5 }}\n"
            f'[oracle]\nkind = "python"\ntarget = "model.py:simulate"\n{oracle}\n'
            f"[sampling]\nbudget = {budget}\n{tables}\n",
            encoding="utf-8",
        )
        return tmp_path / name

    return write
