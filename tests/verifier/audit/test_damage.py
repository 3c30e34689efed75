import errno
import os
import random
import re
import subprocess
import sys

import pytest

from verifier import load, verify

READ_ALL = """
import sys
from pathlib import Path
from oracle_adapters import InputError
from verifier.log.reader import Log
for name in sys.argv[1:]:
    try:
        Log.read(Path(name))
        print("read")
    except InputError as error:
        print(error)
"""


def test_damage_that_would_hang_hdf5_is_an_error(data, tmp_path):
    healthy, rng = (data / "logs" / "format-1.h5").read_bytes(), random.Random(0)
    heaps = [found.start() for found in re.finditer(b"GCOL", healthy)]
    # A lost sector among the texts leaves an object of size 0, at which HDF5 stays for ever.
    places = [heaps[0] + 16, *(rng.choice(heaps) + rng.randrange(16, 3500) for _ in range(20))]
    for place in places:
        (tmp_path / f"{place}.h5").write_bytes(healthy[:place] + bytes(512) + healthy[place + 512 :])
    command = [sys.executable, "-c", READ_ALL, *(tmp_path / f"{place}.h5" for place in places)]
    lines = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout.splitlines()
    assert len(lines) == len(places) and "is cut short or damaged" in lines[0]


@pytest.mark.report
def test_a_log_is_finished_where_chmod_is_refused(tmp_path, monkeypatch):
    def refuse(*arguments, **keywords):
        raise PermissionError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "chmod", refuse)
    monkeypatch.setattr(os, "fchmod", refuse, raising=False)
    verify(lambda theta: theta["a"] < 0.5, {"a": (0, 1)}, budget=12, log=tmp_path / "run.h5")
    assert sorted(file.name for file in tmp_path.iterdir()) == ["run.h5", "run.html"]
    assert load(tmp_path / "run.h5").summary["finished"]
