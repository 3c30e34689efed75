import csv
import json
import os

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oracle_adapters import HumanOracle, Outcome
from oracle_adapters.core.domain import Domain
from oracle_adapters.core.parameter import Parameter
from oracle_adapters.human.instructions import Instructions
from oracle_adapters.human.sheet import Sheet
from oracle_adapters.support.running.runner import Answer, AwaitingLabels, Job, Outlook, RunOptions
from oracle_adapters.support.tables import read_table
from verifier import verify
from verifier.log.reader import Log


class Bench:
    """A run by spreadsheet that has written its first sheet."""

    def __init__(self, safeset, folder):
        self._safeset, self._folder = safeset, folder
        self.sheet = folder / "study-labels.csv"
        self.first = safeset("run", "study.toml")

    def rows(self):
        table = read_table(self.sheet, ["id"])
        return [table.header, *map(list, table.rows)]

    def filled(self, *words):
        header, *rows = self.rows()
        return [header, *([*row[:3], word, *row[4:]] for row, word in zip(rows, words, strict=True))]

    def resume(self, rows, status=0, delimiter=",", encoding="utf-8"):
        with self.sheet.open("w", newline="", encoding=encoding) as file:
            csv.writer(file, delimiter=delimiter).writerows(rows)
        return self._safeset("run", "study.toml", "--resume", "--json", status=status)

    def queries(self):
        return Log.read(self._folder / "study.h5").history.queries

    def labels(self):
        return [query.label for query in self.queries()]


@pytest.fixture
def bench(human_study, safeset, tmp_path):
    human_study('interface = "spreadsheet"')
    return Bench(safeset, tmp_path)


def test_a_study_is_finished_sheet_by_sheet(bench, safeset, tmp_path):
    assert "study-labels.csv" in bench.first.err and "--resume" in bench.first.err
    *titles, guide = bench.rows()[0]
    assert titles == ["id", "a [m/s]", "b", "label", "comment", "labeller", "tested a [m/s]", "tested b"]
    assert guide == "Is it <b>smooth</b>? Under label, write safe, unsafe or can't tell."
    header, *rows = bench.filled("PASS", " fail ", "OK", "-1")
    rows[1][4:6] = ["leaks, a little", "scripted"]
    assert not json.loads(bench.resume([header, *reversed(rows)]).out)["finished"]
    assert [row[0] for row in bench.rows()[1:]] == ["4", "5", "6", "7"]
    bench.resume(bench.filled("safe", "Can't tell", "+1", "nok"))
    assert json.loads(bench.resume(bench.filled("Unsafe")).out)["finished"]
    assert bench.labels() == [1, -1, 1, -1, 1, 0, 1, -1, -1]
    assert (bench.queries()[1].message, bench.queries()[1].by) == ("leaks, a little", "scripted")
    assert len(list((tmp_path / "study-labels-done").iterdir())) == 3
    safeset("replay", "study.h5")


def test_a_partly_filled_sheet_stays_as_it_is_and_can_be_corrected(bench):
    rows = [[*row, "my own column"] for row in bench.filled("safe", "", "safe", "")]
    assert "waits for 2" in bench.resume(rows).err
    assert (bench.rows(), bench.labels()) == (rows, [1, 0, 1, 0])
    bench.resume(bench.filled("safe", "safe", "unsafe", "safe"))
    assert [(query.label, query.revisions) for query in bench.queries()[:4]] == [(1, 0), (1, 0), (-1, 1), (1, 0)]


def test_rows_that_were_deleted_come_back_on_a_new_sheet(bench):
    bench.resume(bench.filled("safe", "safe", "", "")[:3])
    assert [row[0] for row in bench.rows()[1:]] == ["2", "3"]


@pytest.mark.filterwarnings("ignore:.*not UTF-8")
@pytest.mark.parametrize(("delimiter", "encoding"), [(";", "cp1252"), ("\t", "utf-16")])
def test_a_sheet_with_decimal_commas_and_rounded_numbers_is_taken(bench, human_study, delimiter, encoding):
    human_study('interface = "spreadsheet"\nanswers = { safe = "yes", unsafe = "no" }')
    header, *rows = bench.filled("WAHR", "FALSCH", "1,00", "-1")
    for row in rows:
        row[:3] = [f"{float(cell):.3f}".replace(".", ",") for cell in row[:3]]
    bench.resume([["Prüfstand 2"], [], header, *rows, [""] * 6], delimiter=delimiter, encoding=encoding)
    assert bench.labels()[:4] == [1, -1, 1, -1]
    assert (";" in bench.sheet.read_text(encoding="utf-8")) == (delimiter == ";")


@pytest.mark.parametrize(
    ("column", "cell", "complaint"),
    [
        (3, "maybe", '"maybe" is not a verdict'),
        (3, "yes", 'answers = { safe = "no"'),
        (3, "FALSE", "could mean safe or unsafe"),
        (6, "2.5", "outside the range"),
        (7, "about 3", "not a number"),
        (3, "0", '"0" is not a verdict'),
        (1, "7.25", "not the value that was asked"),
        (1, "", "not the value that was asked"),
        (0, "17", "another batch"),
        (0, "x", "not an id"),
        (0, "0", "not the value that was asked"),
    ],
)
def test_a_wrong_row_is_named_and_nothing_is_taken(bench, column, cell, complaint):
    rows = bench.filled("safe", "safe", "unsafe", "safe")
    rows[3][column] = cell
    message = bench.resume(rows, status=2).err
    assert "row 4" in message and complaint in message
    assert bench.labels() == [0] * 4
    assert bench.rows() == rows


def test_the_last_batchs_sheet_and_a_row_with_two_verdicts_are_refused(bench):
    old = bench.filled("safe", "safe", "unsafe", "safe")
    assert "row 6" in bench.resume([*old, [*old[1][:3], "unsafe"]], status=2).err
    bench.resume(old)
    assert bench.resume(old, status=2).err.count("belongs to another batch") == 4


def test_verify_returns_an_unfinished_result_that_calls_nothing_safe(tmp_path):
    with pytest.warns(UserWarning, match="not finished"):
        result = verify(HumanOracle(interface="spreadsheet"), {"id": (0, 1)}, budget=4, log=tmp_path / "run.h5")
    assert result.predict([0.5]).tolist() == [-1]
    assert (tmp_path / "run-labels.csv").read_text(encoding="utf-8-sig").startswith("query_id,id,label")


@given(
    low=st.floats(-1e6, 1e6),
    span=st.sampled_from([1e-3, 1.0, 1e7]),
    place=st.floats(0, 1),
    decimal=st.sampled_from(".,"),
    name=st.sampled_from(["a", "=cmd()", "der(x)", "a,b", "Label", "θ; x"]),
)
def test_a_sheet_reads_back_as_it_was_written(tmp_path_factory, low, span, place, decimal, name):
    sheet = Sheet(
        Instructions("=Leak; or not,\nat all?", "scripted", Domain((Parameter(name, low, low + span, unit="m"),)))
    )
    job = Job(1234, {name: low + span * place})
    text, workbook = (tmp_path_factory.mktemp("sheet") / file for file in ("labels.csv", "labels.xlsx"))
    for path in (text, workbook):
        sheet.write(path, [job], decimal)
        returned = sheet.read(path, {job.id: job})
        assert [(row.id, row.verdict) for row in returned.rows] == [(1234, None)] and returned.is_blank
    assert ",=" not in text.read_text(encoding="utf-8") and ";=" not in text.read_text(encoding="utf-8")
    assert {cell.data_type for cell in openpyxl.load_workbook(workbook).active[1]} == {"s"}


def edit(path, **cells):
    workbook = openpyxl.load_workbook(path)
    for place, value in cells.items():
        workbook.active[place] = value
    workbook.save(path)


def test_the_workbook_offers_the_named_answers_and_is_read_beside_the_csv(human_study, safeset, tmp_path):
    human_study('interface = "spreadsheet"\nanswers = { safe = "no", unsafe = "yes" }')
    bench, path = Bench(safeset, tmp_path), tmp_path / "study-labels.xlsx"
    workbook = openpyxl.load_workbook(path)
    (rule,) = workbook.active.data_validations.dataValidation
    assert rule.type == "list" and "D5" in rule.sqref and "smooth" in rule.prompt
    assert [cell.value for cell in workbook["answers"][1]] == ["no (safe)", "yes (unsafe)", "can't tell"]
    edit(path, D2="no (safe)", D3="Yes", D4=True)
    assert "study-labels.csv, row 3" in bench.resume(bench.filled("", "no", "", "n"), status=2).err
    (tmp_path / "study-labels.ods").write_text("saved in another format")
    assert "study-labels.ods is not read" in bench.resume(bench.filled("", "", "", "n")).err
    assert bench.labels()[:4] == [1, -1, -1, 1]
    assert sorted(file.suffix for file in (tmp_path / "study-labels-done").iterdir()) == [".csv", ".xlsx"]


def test_a_verdict_changed_in_a_filed_sheet_is_a_correction_even_after_the_end(bench, safeset, tmp_path):
    for _ in range(2):
        edit(tmp_path / "study-labels.xlsx", D2="safe", D3="unsafe", D4="safe", D5="unsafe")
        safeset("run", "study.toml", "--resume")
    filed = tmp_path / "study-labels-done" / "from-id-0.xlsx"
    edit(filed, D2="unsave")
    assert "from-id-0.xlsx, row 2" in safeset("run", "study.toml", "--resume", status=2).err
    edit(filed, D2="unsafe")
    assert "Id 0 was logged as safe" in safeset("run", "study.toml", "--resume").err
    assert "Id 0" not in safeset("run", "study.toml", "--resume").err
    assert [(query.label, query.revisions) for query in bench.queries()[:2]] == [(-1, 1), (-1, 0)]
    edit(filed, D2="safe")
    os.utime(filed, (1e9, 1e9))
    assert "later answer, unsafe, stands" in safeset("run", "study.toml", "--resume").err
    assert bench.labels()[0] == -1
    safeset("replay", "study.h5")


def test_a_sheet_records_what_was_really_tested_and_a_test_of_ones_own(bench, safeset):
    asked = bench.queries()[0].theta
    rows = [*bench.filled("safe", "unsafe", "safe", ""), ["", "1.75", "50", "unsafe", "curious"]]
    rows[1][6] = "0.25"
    bench.resume(rows)
    rows[4][3] = "safe"
    bench.resume(rows)
    moved, own = bench.queries()[0], [query for query in bench.queries() if query.volunteered]
    assert (moved.asked, moved.theta, moved.revisions) == (asked, [0.25, asked[1]], 0)
    assert [(query.theta, query.label, query.message) for query in own] == [([1.75, 50], -1, "curious")]
    repeat = [*bench.rows(), ["new", "1.75", "50", "safe"]]
    bench.resume(repeat)
    bench.resume(repeat)
    assert [query.label for query in bench.queries() if query.volunteered] == [-1, 1]
    safeset("replay", "study.h5")


def test_a_sheet_of_samples_goes_out_with_what_a_moved_test_or_a_correction_would_cost(tmp_path):
    person = HumanOracle(interface="spreadsheet")
    person.prepare_for([Parameter("a", 0, 1)])
    options = RunOptions(
        log=tmp_path / "run.h5",
        revisable=lambda: [(Job(0, {"a": 0.1}), Answer(0, "ok", Outcome(1)))],
        outlook=lambda: Outlook("guarantee", 1, 30),
        cost_of=lambda answer: "This voids the attempt." if answer.outcome.label < 0 else "",
    )
    expected = "(?s)Guarantee: 1 to 30 cases left.*counts as a violation.*voids the attempt"
    with person.open_runner(options) as runner, pytest.raises(AwaitingLabels, match=expected):
        list(runner.answer([Job(1, {"a": 0.5}, sample=True)]))
