"""The verdict as JUnit XML, which Jenkins, GitLab and most other CI servers show as tests."""

import re
from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from oracle_adapters.core.errors import InputError
from verifier.findings.requirements import requirement_names
from verifier.log.query import Query
from verifier.report.cases import case_of
from verifier.report.summary import Summary
from verifier.wording import counted

_NOT_IN_XML = re.compile("[^\t\n\r\x20-\x7e\xa0-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def check_junit_path(file: Path) -> None:
    """Before the run, so that a slip costs neither simulations nor a file."""
    if file.is_dir() or (file.suffix.lower() != ".xml" and (file.exists() or file.suffix.lower() in (".h5", ".html"))):
        raise InputError(f"--junit: {file} is no file for test results. Name one that ends in .xml.")


def write_junit(summary: Summary, file: Path) -> None:
    """A requirement fails only where the verdict fails on it: that it is violated somewhere is what a map is for."""
    history = summary.found.history
    name = _text(history.session.name or "safeset")
    suite = Element("testsuite", name=name)
    SubElement(SubElement(suite, "properties"), "property", name="digest", value=summary.found.log.digest)

    def add(group: str, title: str, passed: bool, message: str, queries: Sequence[Query]) -> None:
        case = SubElement(suite, "testcase", classname=f"{name}.{group}", name=_text(title), time="0")
        details = SubElement(case, "system-out") if passed else SubElement(case, "failure", message=_text(message))
        details.text = _text("\n".join([message, *(_counterexample(summary, query) for query in queries[:1])]))

    for check in summary.checks:
        add("accept", check.name, check.passed, check.text, check.blamed)
    if not summary.checks:
        add("run", "verdict", not summary.failed and history.finished, summary.verdict, ())
    blamed = [query for check in summary.checks for query in check.blamed]
    blamed += history.queries * bool(summary.presentation.failure)
    for requirement in requirement_names(history):
        lone = requirement == "requirement"
        violating = [each for each in history.queries if requirement in each.violated or (lone and each.label < 0)]
        culprits = sorted(set(blamed) & set(violating), key=lambda query: query.id)
        message = f"{len(violating)} of {counted(len(history.queries), 'test')} violated it."
        add("requirement", requirement, not culprits, message, culprits or violating)
    counts = {"tests": str(len(suite) - 1), "failures": str(len(suite.findall("*/failure"))), "errors": "0"}
    suite.attrib |= counts | {"skipped": "0", "time": "0"}
    root = Element("testsuites", counts)
    root.append(suite)
    ElementTree.indent(root)
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        ElementTree.ElementTree(root).write(file, encoding="utf-8", xml_declaration=True)
    except OSError as error:
        raise InputError(f"{file} cannot be written: {error.strerror}.") from None


def _counterexample(summary: Summary, query: Query) -> str:
    case = case_of(summary.found, query)
    lines = [f"Counterexample: query {query.id}, at {case.place}.", *(f"Violates {text}" for text in case.violated)]
    repeat = [f"To repeat it, in the study's folder: {case.command}"] * bool(case.command)
    return "\n".join([*lines, *case.breaches, *filter(None, [query.message]), *repeat])


def _text(text: str) -> str:
    return _NOT_IN_XML.sub("\ufffd", text)
