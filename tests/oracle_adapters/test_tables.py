import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from oracle_adapters import InputError
from oracle_adapters.tables import read_table, stream_table, write_rows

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


def test_a_code_page_is_never_guessed_in_silence(tmp_path):
    with pytest.warns(UserWarning, match="not UTF-8"):
        assert read(tmp_path, "gain,delay,Prüfer\n1.5,2,Jörg\n".encode("cp1252")) == [[1.5], [2]]
