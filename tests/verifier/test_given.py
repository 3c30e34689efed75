import openpyxl
import pytest

from oracle_adapters import InputError
from verifier import verify

pytestmark = pytest.mark.filterwarnings("ignore:Only one class")


def start_from(path, unit="m", **keywords):
    box = {"a": {"min": 0, "max": 1, "unit": unit}}
    return verify(lambda theta: theta["a"] < 0.5, box, budget=4, initial=path, **keywords)


def test_an_earlier_log_in_another_unit_is_converted_and_only_guides(tmp_path):
    box = {"a": {"min": 0, "max": 1000, "unit": "mm"}}
    verify(lambda theta: theta["a"] < 500, box, budget=20, log=tmp_path / "old.h5")
    summary = start_from(tmp_path / "old.h5").summary
    assert "a was in mm, and is now in m" in summary["warnings"][0] and summary["change"]["lost"] < 0.2


def test_a_workbook_gives_labels_in_the_unit_of_its_second_row(tmp_path):
    book = openpyxl.Workbook()
    for row in (["a", "label"], ["mm"], [250, "pass"], [750, False], [100, True], [900, -1]):
        book.active.append(row)
    book.save(tmp_path / "points.xlsx")
    result = start_from(tmp_path / "points.xlsx")
    assert result.predict([0.1, 0.9]).tolist() == [1, -1] and result.summary["imported"] == 3


@pytest.mark.parametrize("verdicts", [("pass", "FAIL"), ("OK", "NOK"), (1, 0), (1, 1)])
def test_verdicts_under_another_name_are_not_dropped_in_silence(tmp_path, verdicts):
    (tmp_path / "points.csv").write_text("a,rig,Result\n0.25,1,{}\n0.75,1,{}\n".format(*verdicts))
    (warning,) = [text for text in start_from(tmp_path / "points.csv").summary["warnings"] if "verdicts" in text]
    assert '"Result"' in warning


def test_predictions_are_not_taken_for_results(tmp_path, safeset):
    (tmp_path / "points.csv").write_text("a\n0.25\n0.75\n")
    start_from(tmp_path / "points.csv", log=tmp_path / "old.h5")
    (tmp_path / "predicted.csv").write_text(safeset("predict", tmp_path / "old.h5", tmp_path / "points.csv").out)
    with pytest.raises(InputError, match="predictions, not results"):
        start_from(tmp_path / "predicted.csv")


def test_a_file_far_past_the_budget_is_refused_before_its_end_is_read(tmp_path):
    (tmp_path / "points.csv").write_text("a\n" + "0.5\n" * 300_000 + "1,2,3\n")
    with pytest.raises(InputError, match="more than 100,000 rows"):
        start_from(tmp_path / "points.csv")
