"""Every label in these tests is scripted: a rule stands in for the person."""

import pytest


@pytest.fixture
def human_study(tmp_path):
    def write(oracle="", *, budget=8, tables=""):
        (tmp_path / "study.toml").write_text(
            '[parameters]\na = { min = -2, max = 2, unit = "m/s" }\nb = { min = 0.1, max = 100, scale = "log" }\n'
            f'[oracle]\nkind = "human"\nquestion = "Is it <b>smooth</b>?"\n{oracle}\n'
            f"[sampling]\nbudget = {budget}\ninitial = 4\nbatch = 4\n{tables}\n",
            encoding="utf-8",
        )

    return write
