import re
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest

from oracle_adapters import FunctionOracle, InputError
from verifier import load, verify
from verifier.log.reader import Log

MANUAL = (Path(__file__).parents[3] / "docs" / "log-format.md").read_text(encoding="utf-8")


def snippets(language):
    return re.findall(rf"```{language}\n(.*?)```", MANUAL, re.DOTALL)


def test_the_layout_is_the_promised_one(log):
    with h5py.File(log) as file:
        assert (file.attrs["format_version"], list(file.attrs["parameter_names"])) == (4, ["a", "b"])
        queries = file["queries"]
        assert [queries[name].dtype for name in ("theta", "label", "robustness")] == ["f8", "i1", "f8"]
        np.testing.assert_allclose(queries["robustness"], 0.6 - queries["theta"][:].max(axis=1))
        assert list(dict.fromkeys(queries["phase"].asstr())) == ["initial", "active", "validation", "guarantee"]
        assert set(queries["status"].asstr()) == {"ok"}
        assert queries["batch"][:21].tolist() == [0] * 10 + [1] * 10 + [2]
        assert (queries["answered_at"][:] >= queries["asked_at"][:]).all()


def test_the_manuals_python_reads_the_log_and_checks_its_chain(log, monkeypatch, capsys):
    monkeypatch.chdir(log.parent)
    reading, checking = snippets("python")
    exec(reading, {})
    exec(checking, {})
    assert capsys.readouterr().out.split()[-1] == load(log).summary["digest"]
    with h5py.File(log, "r+") as file:
        file["models/0/bias"][()] += 1
    with pytest.raises(AssertionError):
        exec(checking, {})


def test_the_manuals_octave_reads_the_log(log, tool):
    subprocess.run([tool("h5dump"), log], check=True, capture_output=True)
    script = snippets("octave")[0] + 'printf("\\n%.17g %d", theta(8, 2), label(8))'
    out = subprocess.run([tool("octave-cli"), "--eval", script], cwd=log.parent, capture_output=True, text=True).stdout
    query = Log.read(log).history.queries[7]
    assert [float(word) for word in out.split()[-2:]] == [query.theta[1], query.label]


@pytest.mark.parametrize("traces", ["none", "counterexamples", "all"])
def test_the_chosen_traces_are_kept_compressed(traces, tmp_path):
    oracle = FunctionOracle(lambda theta: {"time": np.arange(500), "y": np.full(500, theta["a"])}, "always y < 0.5")
    verify(oracle, {"a": (0, 1)}, budget=10, traces=traces, log=tmp_path / "run.h5")
    with h5py.File(tmp_path / "run.h5") as file:
        kept, labels = file.get("traces", {}), file["queries/label"][:]
        wanted = {"none": labels == 0, "counterexamples": labels < 0, "all": labels != 0}[traces]
        assert sorted(map(int, kept)) == np.flatnonzero(wanted).tolist()
        for row, trace in kept.items():
            assert (trace.compression, trace[1, -1]) == ("gzip", file["queries/theta"][int(row), 0])


def test_counterexamples_traces_stop_at_the_stated_size(write_study, safeset):
    body = "return {'time': range(2**15), 'y': [a] * 2**15}"
    write_study(body, top='requirement = "always y < 0"', tables="[log]\ntrace_megabytes = 1")
    safeset("run", "study.toml")
    with h5py.File("study.h5") as file:
        assert len(file["traces"]) == 2


@pytest.mark.parametrize("command", ["report", "export", "replay"])
def test_a_file_that_is_no_whole_log_of_this_version_is_named(command, log, safeset, tmp_path):
    (tmp_path / "notes.h5").write_text("notes")
    (tmp_path / "short.h5").write_bytes(log.read_bytes()[:30_000])
    h5py.File(tmp_path / "other.h5", "w").close()
    with h5py.File(log, "r+") as file:
        file.attrs["format_version"] += 1
    causes = {
        "notes": "not an HDF5",
        "short": "cut short",
        "other": "not a safeset log",
        "study": "newer",
        "no": "read",
    }
    for name, cause in causes.items():
        assert cause in safeset(command, f"{name}.h5", status=2).err


@pytest.mark.parametrize("kind", ["external", "soft", "virtual", "raw"])
def test_no_link_is_followed(kind, log, finished_log):
    with h5py.File(log, "r+") as file:
        labels = file["queries/label"][:]
        file.move("queries/label", "elsewhere")
        if kind == "virtual":
            layout = h5py.VirtualLayout(labels.shape, labels.dtype)
            layout[:] = h5py.VirtualSource(finished_log, "queries/label", labels.shape)
            file.create_virtual_dataset("queries/label", layout)
        elif kind == "raw":
            file.create_dataset("queries/label", data=labels, external=log.with_name("labels.bin"))
        else:
            links = {"external": h5py.ExternalLink(finished_log, "queries/label"), "soft": h5py.SoftLink("/elsewhere")}
            file["queries/label"] = links[kind]
    with pytest.raises(InputError, match="link"):
        load(log)
