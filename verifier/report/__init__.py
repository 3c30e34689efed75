"""The report: one HTML file, made from the log alone."""

from pathlib import Path

from verifier.findings import Findings


def report_path(log: Path) -> Path:
    return log.with_name(f"{log.name}.html") if log.suffix.lower() == ".html" else log.with_suffix(".html")


def write_report(findings: Findings, file: Path) -> None:
    from verifier.summary import summarise
    from verifier.wording import closing_summary

    file.write_text(closing_summary(summarise(findings)), encoding="utf-8")
