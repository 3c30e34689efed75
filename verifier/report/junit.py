"""The verdict as JUnit XML, which Jenkins, GitLab and most other CI servers show as tests."""

import re
from collections.abc import Sequence
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from verifier.findings.requirements import requirement_names
from verifier.log.query import Query
from verifier.report.cases import case_of
from verifier.report.summary import Summary
from verifier.wording import counted

MARK = '<property name="digest" value="'

_NOT_IN_XML = re.compile("[^\t\n\r\x20-\x7e\xa0-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def of_verdict(summary: Summary) -> bytes:
    """A map is expected to have unsafe parts. So a requirement's case fails only if it made a check fail."""
    history, verdict = summary.found.history, summary.found.verdict
    name = _text(history.session.name or "safeset")
    suite = _suite(name, summary.found.log.digest)

    def add(group: str, title: str, passed: bool, message: str, queries: Sequence[Query]) -> None:
        case = SubElement(suite, "testcase", classname=f"{name}.{group}", name=_text(title), time="0")
        details = SubElement(case, "system-out") if passed else SubElement(case, "failure", message=_text(message))
        details.text = _text("\n".join([message, *(_counterexample(summary, query) for query in queries[:1])]))

    blamed = set(history.queries) if "goal" in verdict.checks else set()
    for check in verdict.checks.values():
        queries = [history.queries[row] for row in check.blamed if row >= 0]
        blamed.update(queries)
        if history.plan.accept:
            add("accept", check.name, check.passed, check.text, queries)
    if not history.plan.accept:
        text = " ".join([summary.verdict, *(check.text for check in verdict.checks.values())])
        add("run", "verdict", history.finished and not verdict.failed, text, ())
    # A counterexample says most if the last version passed it.
    rank = {query: at for at, query in enumerate(summary.found.change.regressions if summary.found.change else ())}
    for requirement in requirement_names(history):
        lone = requirement == "requirement"
        violating = [each for each in history.queries if requirement in each.violated or (lone and each.label < 0)]
        violating.sort(key=lambda query: rank.get(query, len(rank)))
        culprits = [query for query in violating if query in blamed]
        message = f"{len(violating)} of {counted(len(history.answered), 'test')} violated it."
        add("requirement", requirement, not culprits, message, culprits or violating)
    return _document(suite)


def of_error(message: str) -> bytes:
    """For a run that has no verdict."""
    suite = _suite("safeset", "")
    case = SubElement(suite, "testcase", classname="safeset.run", name="verdict", time="0")
    SubElement(case, "error", message=_text(message.partition("\n")[0])).text = _text(message)
    return _document(suite)


def _suite(name: str, digest: str) -> Element:
    suite = Element("testsuite", name=name)
    SubElement(SubElement(suite, "properties"), "property", name="digest", value=digest)
    return suite


def _document(suite: Element) -> bytes:
    paths = {"tests": "testcase", "failures": "*/failure", "errors": "*/error"}
    counts = {key: str(len(suite.findall(path))) for key, path in paths.items()}
    suite.attrib |= counts | {"skipped": "0", "time": "0"}
    root = Element("testsuites", counts)
    root.append(suite)
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, encoding="utf-8", xml_declaration=True))


def _counterexample(summary: Summary, query: Query) -> str:
    case = case_of(summary.found, query)
    lines = [f"Counterexample: query {query.id}, at {case.place}.", *(f"Violates {text}" for text in case.violated)]
    repeat = [f"To repeat it, in the study's folder: {case.command}"] * bool(case.command)
    return "\n".join([*lines, *case.breaches, *filter(None, [query.message]), *repeat])


def _text(text: str) -> str:
    return _NOT_IN_XML.sub("\ufffd", text)
