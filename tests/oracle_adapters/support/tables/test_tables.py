import csv
import io
import re
import zipfile
from datetime import date

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oracle_adapters import InputError
from oracle_adapters.core.parameter import Parameter
from oracle_adapters.support.tables import read_table, stream_table, write_extended, write_rows

CLEAN = "gain,delay\n1.5,-0.25\n1234.5,2\n"


def read(tmp_path, content, required=("gain", "delay")):
    path = tmp_path / "points.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    table = read_table(path, required)
    return [table.numbers(name).tolist() for name in required]


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        "sep=;\ngain;delay\n1,5;-0,25\n1.234,5;2\n",
        'gain,delay\n"1,5","-0,25"\n"1234,5",2\n',
        'gain,delay\n1.5,−0.25\n"1,234.5",2E+00\n',
        "gain;delay\n1,500;-0,250\n1\u00a0234,500;2,000\n",
        "Bench run 4, gain sweep\n\n DELAY [s] , Gain,note,\n-0.25, 1.5,,\n,,,\n\n2,1234.5\n",
        "gain,delay\n１．５,－０．２５\n1234.5,2\n",
    ],
)
def test_a_file_as_users_save_it_reads_like_a_clean_one(tmp_path, content):
    assert read(tmp_path, content) == [[1.5, 1234.5], [-0.25, 2]]


@pytest.mark.parametrize("content", ["gain\n1,5\n2\n", "gain\n1.500\n2\n"])
def test_a_lone_column_takes_either_decimal_mark(tmp_path, content):
    assert read(tmp_path, content, ["gain"]) == [[1.5, 2]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("gain;delay\n1,234;2\n", 'row 2, column "gain".*decimals or thousands'),
        ("gain;delay\n1,5;0.25\n1,234;2\n", 'row 3, column "gain".*decimals or thousands'),
        ("gain,delay\n1,5,2,5\n", "row 2 has 4 cells"),
        ("gain,delay\n\n1,fast\n", 'row 3, column "delay": "fast" is not a number'),
        ("gain,delay\n1,1_0\n", "not a number"),
        ("gain,delay\n1\n", "empty"),
        ("gian,delay\n1,2\n", 'no column "gain".*Is it "gian"'),
        ("gain,delay,gain\n1,2,3\n", "has 2"),
        ('gain,delay,note\n1,2,"open\n3,4,\n', "never closed"),
        ("", "empty"),
        (b"PK\x03\x04....", "save it as CSV"),
        pytest.param("gain,delay\n" + "1" * 1_100_000, "longer than", id="long line"),
    ],
)
def test_trouble_is_named_by_row_and_column(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_a_long_file_comes_in_chunks(tmp_path):
    path = tmp_path / "long.csv"
    path.write_text("a,b\n" + "1,2\n" * 120_000)
    sizes = [len(chunk.rows) for chunk in stream_table(path, ["a"])]
    assert sum(sizes) == 120_000
    assert max(sizes) <= 50_000


@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=5))
def test_written_numbers_read_back_exactly(tmp_path_factory, values):
    stream = io.StringIO()
    write_rows(stream, [["-gain", "delay"], *([value, 0] for value in values)])
    assert read(tmp_path_factory.mktemp("csv"), stream.getvalue(), ["-gain"]) == [values]


@pytest.mark.parametrize("text", ["=1+1", "+cmd", "-2+3", "@SUM(A1)", "\t=1", " =1", "ok;=1+1", "a\n=1"])
@pytest.mark.parametrize("delimiter", ",;")
def test_text_never_becomes_a_formula(text, delimiter):
    stream = io.StringIO()
    write_rows(stream, [["x", text]])
    cells = [cell for row in csv.reader(io.StringIO(stream.getvalue()), delimiter=delimiter) for cell in row]
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)


@given(st.lists(st.text('-+=@＝ ;,."\n\te1x', max_size=5), min_size=1, max_size=4))
def test_a_table_is_written_by_columns_just_as_it_is_by_rows(tmp_path_factory, notes):
    with (path := tmp_path_factory.mktemp("csv") / "notes.csv").open("w", encoding="utf-8", newline="") as file:
        rows = [["gain", "note"], ["-inf", "x"], *(["-0,50", note] for note in notes)]
        csv.writer(file, delimiter=";", quoting=csv.QUOTE_ALL).writerows(rows)
    by_columns, by_rows = io.StringIO(), io.StringIO()
    write_extended(by_columns, read_table(path, ["gain"]), ["gain"], [np.array(["x", *notes])])
    write_rows(by_rows, [["-inf", "x", "x"], *([-0.5, note, note] for note in notes)])
    assert by_columns.getvalue() == by_rows.getvalue()


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("title", ["T [°C]", "Prüfer", "µ"])
def test_a_few_letters_beyond_ascii_keep_their_meaning(tmp_path, encoding, title):
    assert read(tmp_path, f"gain,{title}\n1.5,2\n".encode(encoding), ["gain", title]) == [[1.5], [2]]


def test_a_file_that_is_no_text_is_not_quoted(tmp_path):
    with pytest.raises(InputError, match=r"is not a text file[ -~]*$"):
        read(tmp_path, bytes(range(256)) * 4)


CELLS = [
    "1.5",
    "-2e-3",
    "7",
    "1,5",
    "1.234",
    "1,234",
    "2D+01",
    "nan",
    "",
    " 3 ",
    '"4"',
    "1_0",
    "x",
    "0.1234567890123456789",
]
ODD_ROWS = ["", "# 1{0}2", "-----", "{0}", "a{0}b", "1", "1{0}2{0}", "1{0}2{0}3", '"1{0}2']


@given(
    st.sampled_from(",;\t "),
    st.lists(st.sampled_from(CELLS), min_size=4, max_size=4),
    st.lists(st.sampled_from(ODD_ROWS), max_size=1),
)
def test_pandas_reads_a_long_table_just_as_its_cells_read(tmp_path_factory, delimiter, cells, odd):
    usual, rare = (delimiter.join(pair) for pair in (cells[:2], cells[2:]))
    rows = [
        f"a{delimiter}b",
        f"1{delimiter}2",
        *[usual + " " * 100] * 400,
        rare,
        *(row.format(delimiter) for row in odd),
    ]
    (path := tmp_path_factory.mktemp("long") / "long.csv").write_text("\n".join(rows))

    def outcome(may_import):
        try:
            table = read_table(path, ["a", "b"], may_import=may_import)
            return repr([table.numbers(name, blank=-9).tolist() for name in "ab"])
        except InputError as error:
            return str(error)

    assert outcome(True) == outcome(False)


@pytest.mark.parametrize(
    "content",
    [
        "gain,delay\nN/m,s\n1.5,-0.25\n1234.5,2\n",
        "gain;delay\n[furlong];\n1,5;-0,25\n1234,5;2\n",
        "# gain,delay\n# -,ms\n1.5,-0.25\n# second day, after rain\n1234.5,2\n",
        "% gain delay\n1.5 -0.25\n1234.5\t 2\n",
        "The gain and delay of rig 4\ngain[N/m],delay(s)\n1.5,-0.25\n1234.5,2\n",
        "gain and delay\n  gain [N m]   delay (s)\n  -----  -----\n 1.5D+00  -2.5d-1\n 0.12345D4  2\n",
        "gain delay\nN s\n1,5 -0,25\n\ngain delay\nN s\n1234,5 2\n",
    ],
)
def test_units_comment_signs_and_spaces_change_no_value(tmp_path, content):
    assert read(tmp_path, content) == [[1.5, 1234.5], [-0.25, 2]]


@pytest.mark.parametrize("row", ["fast,slow", "1,s", "2 m,s", "#N/A,"])
def test_a_wrong_first_row_is_not_taken_for_units_or_a_comment(tmp_path, row):
    with pytest.raises(InputError, match="row 2"):
        read(tmp_path, f"gain,delay\n{row}\n1,2\n")


def test_between_spaces_a_missing_cell_never_shifts_the_others(tmp_path):
    with pytest.raises(InputError, match="row 3 has 2 cells"):
        read(tmp_path, "gain delay mass\n1 2 3\n  2 3\n")


def test_names_that_differ_only_in_case_keep_their_columns_beside_units(tmp_path):
    assert read(tmp_path, "A,a\nm^2,m\n1,2\n", ["a", "A"]) == [[2], [1]]


def test_a_column_is_converted_to_its_parameters_unit_or_refused(tmp_path):
    (tmp_path / "a.csv").write_text("a,b,c,x[1],size\nmm,°F,sec,,nF\n700,212,3,4,4700\n", encoding="utf-8")
    table = read_table(tmp_path / "a.csv", ["a"])
    box = [Parameter(name, 0, 1, unit=unit) for name, unit in {"a": "m", "b": "degC", "c": "", "x[1]": "m"}.items()]
    assert table.points([*box, Parameter.of_choices("size", [1, 4.7], "uF")]).tolist() == [[0.7, 100, 3, 4, 1]]
    with pytest.raises(InputError, match='column "a" cannot be converted from mm to kg'):
        table.points([Parameter("a", 0, 1, unit="kg")])


def workbook(hidden=(), **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row in rows:
            sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def repacked(content, change):
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name.endswith("sheet2.xml") else old.read(name))
    return stream.getvalue()


ROWS = [
    ["Bench run 4"],
    [],
    [None, "Gain\n[N/m]", "delay"],
    [None, None, "s"],
    [None, 1.5, "-0,25"],
    [],
    [7, 1234.5, 2],
]


def test_a_workbook_reads_like_a_clean_file(tmp_path):
    content = workbook(notes=[["gain is in N/m"]], old=ROWS[:5], points=ROWS, hidden=["old"])
    assert read(tmp_path, content) == [[1.5, 1234.5], [-0.25, 2]]


def test_a_workbook_that_understates_its_size_loses_no_row(tmp_path):
    content = repacked(workbook(points=ROWS), lambda xml: xml.replace(b'ref="A1:C7"', b'ref="A1:C5"'))
    assert read(tmp_path, content) == [[1.5, 1234.5], [-0.25, 2]]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: workbook(monday=ROWS, tuesday=ROWS), "each of the sheets monday, tuesday"),
        (lambda: workbook(a=[["gian", "delay"]]), 'Is it "gian"'),
        (lambda: workbook(a=[*ROWS, [None, date(2024, 5, 1), 2]]), 'row 8, column "gain": "2024-05-01'),
        (lambda: workbook(a=[["gain", "delay"], [0.25, "1,234"]]), "decimals or thousands"),
        (lambda: workbook(a=[["gain", "delay"], [1, "=A2*2"]]), "row 2.*never calculated"),
        (lambda: workbook(a=ROWS)[:-200], "damaged"),
        (lambda: repacked(workbook(a=ROWS), lambda xml: xml[:-90]), "damaged"),
        (lambda: repacked(workbook(a=ROWS), lambda xml: xml + b" " * 2**26), "64 MiB once unpacked"),
        (lambda: repacked(workbook(a=ROWS), lambda xml: b'<!DOCTYPE a [<!ENTITY b "c">]>' + xml), "damaged"),
    ],
)
def test_trouble_in_a_workbook_is_named(tmp_path, make, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, make())


def saved_with(path, title, value, number_format="General"):
    book = openpyxl.Workbook()
    book.active.append(["time", title])
    book.active.append([1, value])
    book.active["B2"].number_format = number_format
    book.save(path)
    return path


def test_a_percentage_is_read_as_it_is_shown_or_not_at_all(tmp_path):
    def read(title, number_format="0.0%", **keys):
        return read_table(saved_with(tmp_path / "p.xlsx", title, 0.11, number_format), ["hill"]).numbers("hill", **keys)

    assert [*read("hill [%]"), *read("hill", unit="%"), *read("hill", '0.00"%"')] == [11, 11, 0.11]
    with pytest.raises(InputError, match='"11%" could mean 11 or a hundredth'):
        read("hill")


@pytest.mark.parametrize(("stale", "saved", "expected"), [(1, "0", None), (0, "0", 0), (1, "7", 7), (0, "", None)])
def test_a_formula_counts_only_if_it_was_calculated(tmp_path, stale, saved, expected):
    with zipfile.ZipFile(saved_with(tmp_path / "a.xlsx", "u", "=A2-1")) as old:
        parts = {name: old.read(name).decode() for name in old.namelist()}
    with zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new:
        for name, text in parts.items():
            text = re.sub(r"</f><v ?(/>|></v>)", f"</f><v>{saved}</v>", text)
            new.writestr(name, text.replace('fullCalcOnLoad="1"', f'fullCalcOnLoad="{stale}"'))
    table = read_table(tmp_path / "b.xlsx", ["u"])
    if expected is None:
        with pytest.raises(InputError, match="never calculated"):
            table.numbers("u")
    else:
        assert table.numbers("u").tolist() == [expected]


def test_a_comma_in_a_title_shifts_no_column(tmp_path):
    (path := tmp_path / "p.csv").write_text("w[1,1],gain,note\n1,2\n")
    assert read_table(path, ["gain"]).numbers("gain").tolist() == [2]
    path.write_text("mass, dry,gain,delay\n1,2,3\n")
    with pytest.raises(InputError, match="more titles"):
        read_table(path, ["gain"]).numbers("gain")
