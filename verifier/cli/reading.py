"""`safeset predict`, `report` and `export`: the commands that only read a log."""

import sys
from pathlib import Path

import numpy as np

from oracle_adapters.tables import stream_table, write_rows
from verifier.audit import export as exporting
from verifier.audit.log import Log
from verifier.cli.terminal import note, show
from verifier.findings import Findings
from verifier.summary import summarise
from verifier.wording import counted


def predict(log: Path, points: Path, cost: float | None) -> None:
    findings = Findings(Log.read(log), cost)
    names = findings.space.names
    outside = 0
    first_rows: list[int] = []
    for number, table in enumerate(stream_table(points, names)):
        theta = np.column_stack([table.numbers(name) for name in names])
        scores = findings.map.score(theta)
        inside = findings.space.contains(theta)
        added = zip(
            np.where(scores > 0, 1, -1).tolist(),
            np.where(inside, findings.probability(theta, scores), np.nan).round(6).tolist(),
            np.where(findings.certified(theta, scores), "true", "false").tolist(),
            strict=True,
        )
        if number == 0:
            write_rows(sys.stdout, [[*table.header, "label", "p_safe", "certified"]])
        write_rows(sys.stdout, ([*row, *more] for row, more in zip(table.normalised(names), added, strict=True)))
        outside += int((~inside).sum())
        first_rows = [*first_rows, *(table.lines[row] for row in np.flatnonzero(~inside)[:10])][:10]
    if outside:
        rows = ", ".join(map(str, first_rows)) + (", …" if outside > len(first_rows) else "")
        note(f"Warning: {counted(outside, 'point')} outside the box (row {rows}) got label -1 and p_safe nan.")
    for warning in summarise(findings)["warnings"]:
        note(f"Warning: {warning}")


def report(log: Path, file: Path | None, cost: float | None) -> None:
    from verifier.report import report_path, write_report

    file = file or report_path(log)
    write_report(Findings(Log.read(log), cost), file)
    show(str(file))


def export(log: Path) -> None:
    exporting.export(Log.read(log).history, sys.stdout)
