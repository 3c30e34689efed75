import os
import struct
import subprocess
import sys
import tempfile
import time
import zipfile

import pytest

from oracle_adapters import FmuOracle, InputError, OracleError

BELOW = "always[0, 2] x <= 3"


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    """The folder that temporary files go to."""
    folder = tmp_path / "temporary"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.mark.parametrize("name", ["../escaped", "a/../../escaped", "/escaped", "..\\escaped", "C:/escaped"])
def test_an_entry_that_leaves_the_folder_is_refused(tank, name):
    path = tank()
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr(name, "x")
    with pytest.raises(InputError, match="outside the FMU's folder"):
        FmuOracle(path, BELOW)


def test_an_archive_that_unpacks_past_the_limit_is_refused_unread(tank):
    path = tank()
    content = bytearray(path.read_bytes())
    struct.pack_into("<I", content, content.rindex(b"PK\x01\x02") + 24, 3 * 2**30)
    path.write_bytes(content)
    with pytest.raises(InputError, match="past the limit of 2 GiB"):
        FmuOracle(path, BELOW)


@pytest.mark.parametrize(
    "damage", [lambda data: data[: len(data) // 2], lambda data: b"", lambda data: data.replace(b"DoStep", b"NoStep")]
)
def test_a_damaged_archive_is_refused_and_leaves_nothing(tank, temporary, damage):
    path = tank()
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match="not an intact FMU"):
        FmuOracle(path, BELOW).label({})
    assert not list(temporary.iterdir())


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda xml: xml[:-30], "modelDescription.xml cannot be read"),
        (lambda xml: xml.replace('fmiVersion="2.0"', 'fmiVersion="4.0"'), "only 1.0, 2.0 and 3.0"),
        (lambda xml: xml.replace('modelIdentifier="tank"', 'modelIdentifier="../../x"'), "is not a name"),
        (lambda xml: xml.replace('valueReference="3"', ""), "'valueReference' is missing"),
    ],
)
def test_an_unreadable_description_is_refused(tank, edit, message):
    with pytest.raises(InputError, match=message):
        FmuOracle(tank(edit=edit), BELOW)


def test_a_folder_that_is_no_fmu_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"has no modelDescription\.xml"):
        FmuOracle(tmp_path, BELOW)


def test_an_fmu_with_sources_only_is_compiled_once(tank, opened, monkeypatch):
    oracle = opened(tank(files={"sources/tank2.c": "tank2.c", "sources/tank.h": "tank.h"}), BELOW)
    assert oracle.label({"rate": 1}) == 1
    oracle.close()
    monkeypatch.setenv("CC", "no-such-compiler")
    assert oracle.label({"rate": 2}) == -1


def test_an_unlisted_source_that_another_includes_is_not_compiled_twice(tank, opened, tmp_path):
    (tmp_path / "main.c").write_text('#include "tank2.c"\n')
    files = {"sources/main.c": tmp_path / "main.c", "sources/tank2.c": "tank2.c", "sources/tank.h": "tank.h"}
    assert opened(tank(files=files), "always[0, 2] y <= 3").label({"rate": 2}) == -1


def test_sources_that_do_not_compile_show_the_compilers_words(tank, opened):
    with pytest.raises(OracleError, match=r"(?s)could not be compiled.*tank\.h"):
        opened(tank(files={"sources/tank2.c": "tank2.c"}), BELOW).label({})


def test_an_fmu_is_unpacked_once_and_removed_on_closing(tank, temporary):
    with FmuOracle(tank(), BELOW) as oracle:
        for rate in (1, 2, 3):
            oracle.label({"rate": rate})
        assert len(list(temporary.rglob("modelDescription.xml"))) == 1
    assert not list(temporary.iterdir())


def test_nothing_is_left_when_the_caller_is_killed(tank, temporary):
    script = (
        "import sys; from oracle_adapters import FmuOracle; oracle = FmuOracle(sys.argv[1], 'always x < 3');"
        "print(oracle.label({}), flush=True); input()"
    )
    environment = {**os.environ, "TMPDIR": str(temporary)}
    command = [sys.executable, "-c", script, tank()]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment) as caller:
        assert caller.stdout.readline().strip() == b"1"
        assert list(temporary.iterdir())
        caller.kill()
    for _ in range(600):
        if not list(temporary.iterdir()):
            break
        time.sleep(0.05)
    assert not list(temporary.iterdir())


def test_headers_are_found_in_the_folder_include(tank, opened):
    files = {"sources/tank2.c": "tank2.c", "sources/include/tank.h": "tank.h"}
    assert opened(tank(files=files), "always[0, 2] y <= 3").label({"rate": 2}) == -1
