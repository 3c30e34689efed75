"""Fuzzes the table reader or the formula parser with atheris. Any input must give a result or a clear error, quickly.

python -m benchmarks.fuzz tables -max_total_time=600
python -m benchmarks.fuzz formulas -max_total_time=600

Further arguments go to libFuzzer. What it learns and what it finds are kept in benchmarks/.cache/.
"""

import io
import shutil
import sys
import tempfile
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path

import atheris
import numpy as np
import openpyxl

with atheris.instrument_imports(include=["oracle_adapters"]):
    from oracle_adapters.command.printout import read_printout
    from oracle_adapters.core.errors import InputError, SimulationError
    from oracle_adapters.core.parameter import Parameter
    from oracle_adapters.core.requirements import Expression, Requirement
    from oracle_adapters.support.tables import read_table

HERE = Path(__file__).parent
SCRATCH = tempfile.TemporaryDirectory()
TIME = np.array([0, 0.5, 1, 1, 2, 4, 5, 6])
SIGNALS = (np.array([0, 1, 1, 0, 0, 1, 0, 1.0]), np.array([3, -1, 0, np.nan, 2, np.inf, 1, 0.5]), np.full(8, 2.0))


def workbook_around(sheet: bytes) -> bytes:
    """A mutated archive fails its checksums, so the sheet is mutated and then packed."""
    stream = io.BytesIO()
    with zipfile.ZipFile(EMPTY_WORKBOOK) as old, zipfile.ZipFile(stream, "w") as new:
        for name in old.namelist():
            new.writestr(name, sheet if name.endswith("sheet1.xml") else old.read(name))
    return stream.getvalue()


def tables(data: bytes) -> None:
    path = Path(SCRATCH.name) / "table"
    if data.startswith(b"<worksheet"):
        data = workbook_around(data)
    elif data.startswith(b"@"):  # long enough to reach the quick way through a trace
        head, _, rows = data[1:].partition(b"@")
        data = head + head.splitlines(keepends=True)[-1] * 5000 + rows if head else rows
    path.write_bytes(data[:100_000])
    with suppress(InputError):
        table = read_table(path, ["time", "temp"])
        table.points([Parameter("temp", 0, 1, unit="K")])
        table.has_verdicts(0)
        assert len(table.normalised("time")) == len(table.numbers("temp"))
        table.labels("label")
    with suppress(SimulationError):
        read_printout(path, "trace", TEMPERATURE).trace()
    with suppress(SimulationError):
        read_printout(path, "trace", MIXED).outcome(MIXED, {})


def formulas(data: bytes) -> None:
    text = data.decode(errors="replace")
    with suppress(InputError):
        expression = Expression(text)
        expression(dict.fromkeys(expression.names, 2.0))
    with suppress(InputError, SimulationError):
        requirement = Requirement(text)
        names = [name for name in requirement.names if name != "T"]
        trace = {"time": TIME} | {name: SIGNALS[ord(name[0]) % 3] for name in names}
        early = requirement.decided({name: values[:5] for name, values in trace.items()}, {"T": 2})
        label = requirement.evaluate(trace, {"T": 2}).label
        requirement.part_margins(trace, {"T": 2})
        requirement.witness(trace, {"T": 2})
        assert early in (None, label), "a verdict on a prefix was overturned"


MIXED = Requirement("always[0, 1] ('v(a)' < gain or x < total_x)")
TEMPERATURE = Requirement("always temp <= 60")
EMPTY_WORKBOOK = io.BytesIO()
openpyxl.Workbook().save(EMPTY_WORKBOOK)


def main() -> None:
    name, *options = sys.argv[1:]
    corpus = HERE / ".cache" / f"fuzz-{name}"
    corpus.mkdir(parents=True, exist_ok=True)
    if name == "formulas":
        lines = (HERE.parent / "tests/data/formulas.txt").read_text(encoding="utf-8").splitlines()
        for number, line in enumerate(line for line in lines if line and not line.startswith("#")):
            (corpus / f"seed-{number}").write_text(line.partition(" ==> ")[0].replace("⏎", "\n"), encoding="utf-8")
    if name == "tables":
        shutil.copytree(HERE.parent / "tests/data/printouts", corpus, dirs_exist_ok=True)
    warnings.simplefilter("ignore")
    defaults = ["-timeout=5", "-max_len=4096", f"-artifact_prefix={corpus}-", "-print_final_stats=1"]
    arguments = [sys.argv[0], str(corpus), str(HERE / "seeds" / name), *defaults, *options]
    atheris.Setup(arguments, {"tables": tables, "formulas": formulas}[name])
    atheris.Fuzz()


if __name__ == "__main__":
    main()
