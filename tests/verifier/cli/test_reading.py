import csv
import io

import numpy as np
import pytest

from verifier import load, verify


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    def oracle(theta):
        if theta["=gain"] > 3.5:
            raise SystemExit("=cmd|' /C calc'!A0")
        return theta["=gain"] < 2

    path = tmp_path_factory.mktemp("run") / "run.h5"
    with pytest.warns(UserWarning, match="failed"):
        verify(oracle, {"=gain": (0, 4), "n": {"min": 1, "max": 9, "type": "int"}}, budget=40, risk=0.1, log=path)
    return path


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_predict_matches_columns_by_name_and_keeps_the_others(log, safeset, tmp_path):
    (tmp_path / "points.csv").write_text("Sweep 3\n\nnote;N;=Gain\n@one;3;0,5\n;;\ntwo;4;3,25\n", encoding="utf-16")
    rows = rows_of(safeset("predict", log, "points.csv").out)
    assert list(rows[0]) == ["note", "N", "'=Gain", "label", "p_safe", "certified"]
    assert [(row["note"], row["label"], row["certified"]) for row in rows] == [
        ("'@one", "1", "true"),
        ("two", "-1", "false"),
    ]
    expected = load(log).predict_proba([[0.5, 3], [3.25, 4]])[:, 1]
    np.testing.assert_allclose([float(row["p_safe"]) for row in rows], expected, atol=1e-6)


def test_predict_flags_a_point_outside_the_box(log, safeset, tmp_path):
    (tmp_path / "points.csv").write_text("=gain,n\n1,3\n-0.01,3\n1,3.5\n")
    out, err = vars(safeset("predict", log, "points.csv")).values()
    assert [(row["label"], row["certified"]) for row in rows_of(out)] == [("1", "true"), *[("-1", "false")] * 2]
    assert "2 points outside the box (row 3, 4)" in err


def test_predict_streams_a_long_file_in_order(log, safeset, tmp_path):
    gains = np.random.default_rng(0).uniform(0, 4, 120_000).tolist()
    (tmp_path / "points.csv").write_text("n,=gain\n" + "".join(f"5,{gain!r}\n" for gain in gains))
    labels = [int(row["label"]) for row in rows_of(safeset("predict", log, "points.csv").out)]
    assert labels == load(log).predict([[gain, 5] for gain in gains]).tolist()


@pytest.mark.parametrize("odd", ["=1+1,5,0.5", "case,5,1e", "case,5,4.5", ",,"])
def test_predict_reads_a_long_file_alike_with_commas_and_with_tabs(log, safeset, tmp_path, odd):
    lines = ["id,n,=gain", *(f"case {row},5,{row / 5_000}" for row in range(20_000))]
    lines[18_000] = odd
    (tmp_path / "commas.csv").write_text("\n".join(lines))
    (tmp_path / "tabs.csv").write_text("\n".join(lines).replace(",", "\t"))
    plain, other = (safeset("predict", log, name, status=2 * odd.endswith("e")) for name in ("commas.csv", "tabs.csv"))
    assert plain.err.replace("commas", "tabs") == other.err
    assert plain.out.replace(".0,", ",").splitlines() == other.out.replace(".0,", ",").splitlines()


def test_predict_certifies_the_points_that_the_result_does(log, safeset, tmp_path):
    gains = np.linspace(0, 4, 2_001).tolist()
    (tmp_path / "points.csv").write_text("n,=gain\n" + "".join(f"5,{gain!r}\n" for gain in gains))
    certified = [row["certified"] == "true" for row in rows_of(safeset("predict", log, "points.csv").out)]
    assert any(certified) and certified == load(log).certified([[gain, 5] for gain in gains]).tolist()


def test_predict_names_a_missing_column(log, safeset, tmp_path):
    (tmp_path / "points.csv").write_text("gain,n\n1,3\n")
    assert 'no column "=gain"' in safeset("predict", log, "points.csv", status=2).err


def test_export_lists_every_query_and_holds_no_formula(log, safeset):
    out = safeset("export", log).out
    rows = rows_of(out)
    assert [int(row["id"]) for row in rows] == list(range(load(log).summary["queries"]))
    assert all(int(row["label"]) == (1 if float(row["'=gain"]) < 2 else -1) for row in rows)
    assert any("calc" in row["message"] for row in rows)
    assert not any(cell.startswith(("=", "@", "+")) for row in csv.reader(io.StringIO(out)) for cell in row)
