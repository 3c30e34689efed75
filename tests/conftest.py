import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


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
