import re
from pathlib import Path

import oracle_adapters
import verifier
from oracle_adapters import Outcome
from oracle_adapters.core.diagnostics import KINDS, Diagnostic
from oracle_adapters.support.external.report import Report, read_report


def test_every_kind_that_safeset_raises_is_in_the_table():
    files = [file for package in (oracle_adapters, verifier) for file in Path(package.__file__).parent.rglob("*.py")]
    used = {kind for file in files for kind in re.findall(r'Diagnostic\(\s*"([^"]+)"', file.read_text("utf-8"))}
    assert "no-effect" in used and used <= KINDS.keys()


def test_a_plain_warning_is_a_note_and_an_unknown_kind_is_a_doubt():
    outcome = Outcome(
        1, warnings=["hot"], diagnostics=[Diagnostic("mesh", "coarse"), Diagnostic("empty-cells", "held")]
    )
    assert outcome.warnings == ("coarse", "held", "hot")
    assert [each.is_doubt for each in outcome.diagnostics] == [True, False, False]
    assert read_report(Report.of(outcome).fields()).diagnostics == outcome.diagnostics


def test_no_doubt_of_a_simulator_is_lost_among_many_or_taken_for_a_note():
    doubts = [*({"kind": "chaos", "text": str(at)} for at in range(50)), {"kind": "unfinished", "text": "cut"}]
    read = read_report({"label": 1, "doubts": doubts}).diagnostics
    assert {each.kind for each in read if each.is_doubt} == {"chaos", "simulator-unfinished"}
