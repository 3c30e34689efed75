"""What keeps workers, and coupled FMUs, out of each other's way."""

import sys

import pytest
from pytest import approx

from oracle_adapters import HumanOracle
from oracle_adapters.core.parameter import Parameter
from oracle_adapters.fmu.binaries.selection import binary_path


def test_each_worker_reads_the_users_files_and_writes_its_own(plant, opened, tmp_path, monkeypatch):
    for name, text in {"tables/offset.txt": "7", "study/notes.txt": "..."}.items():
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path / "study")
    for worker in opened(plant("files"), "always x < v").sandboxes(2):
        trace = worker.call("evaluate", {}).trace
        worker.close()
        assert (trace["x"][0], trace["v"][0]) == (4, 7)
    assert (tmp_path / "study" / "notes.txt").read_text() == "..."


def test_two_copies_of_a_once_per_process_fmu_get_a_process_each(plant, tank, simulated):
    single = plant("single", capabilities='canBeInstantiatedOnlyOncePerProcess="true"')
    oracle = simulated(
        {"a": single, "b": single, "c": tank()}, "always[0, 1] c.echo < a.y + 9", connections=["b.y -> c.u"]
    )
    for rate, warnings in ((2, ("too hot at time 0",)), (1, ())):
        outcome = oracle.evaluate({"a.p": 0.5, "b.p": rate})
        assert (outcome.trace["a.y"][-1], outcome.trace["c.echo"][-1]) == approx((0.5, 0.9 * rate))
        assert outcome.warnings == warnings
    oracle.close()
    assert oracle.label({"b.p": 20}) == -1


@pytest.mark.skipif(sys.platform != "linux", reason="it links in the way of Linux")
def test_two_fmus_each_use_their_own_library_of_the_same_name(plant, compile_c, opened, tmp_path):
    def export(factor):
        source = tmp_path / f"factor{factor}.c"
        source.write_text(f"double companion_factor(void) {{ return {factor}; }}")
        companion, own = compile_c(source, "-Wl,-soname,libfactor.so"), binary_path(2, "plant")
        binary = compile_c("plant2.c", "-DCOMPANION", companion, "-Wl,-rpath,$ORIGIN")
        return plant("ramp", files={own: binary, own.replace("plant", "libfactor"): companion})

    trace = opened({"a": export(2), "b": export(3)}, None).trace({"a.p": 1, "b.p": 1})
    assert (trace["a.y"][-1], trace["b.y"][-1]) == approx((2, 3))


def test_an_fmu_can_be_the_preview_for_a_person(plant, opened):
    person = HumanOracle(preview=opened(plant("ramp"), None), signals=["y"])
    assert person.diagnose([Parameter("p", 0, 1)]) == []
