import json
import shutil

import h5py
import numpy as np
import pytest

from oracle_adapters import FunctionOracle
from verifier import load, verify


def difference(safeset, path, *flags):
    return json.loads(safeset("replay", path, "--json", *flags, status=1).out)["difference"]


def test_a_lyapunov_function_is_fitted_again_from_the_traces_in_the_file(safeset, tmp_path):
    def decay(theta):
        time = np.linspace(0, 3, 30)
        return {"time": time, "x": theta["a"] * np.exp(-time), "y": theta["b"] * np.exp(-2 * time)}

    oracle, box = FunctionOracle(decay, "always x + y < 1"), {"a": (-1, 1), "b": (-1, 1)}
    fitted = {"design": "simlfg", "lyapunov": {"order": 2, "states": ["x", "y"]}}
    result = verify(oracle, box, budget=40, strategy="passive", log=tmp_path / "fitted.h5", **fitted)
    assert "simulation-checked" in str(result)
    assert "comes out the same again" in safeset("replay", tmp_path / "fitted.h5").out


def test_an_honest_log_replays_and_matches_its_digest(log, safeset):
    digest = load(log).summary["digest"]
    assert "is the expected one" in safeset("replay", log, "--expect", digest.upper()).out
    assert difference(safeset, log, "--expect", "0" * 64)["kind"] == "digest"
    assert "64 hexadecimal" in safeset("replay", log, "--expect", "abc", status=2).err


def flip_label(file):
    file["queries/label"][17] *= -1


def move_point(file):
    file["queries/theta"][3, 1] += 1e-12


def edit_record(file):
    file["chain/records"][5] = file["chain/records"][5].replace(b'"local"', b'"other"')


def shift_model(file):
    file["models/1/weights"][...] += 1e-4


def edit_trace(file):
    next(iter(file["traces"].values()))[1, 0] = 7


def edit_study(file):
    file["study"][()] = "another study"


def drop_result(file):
    file["chain/records"].resize((len(file["chain/records"]) - 1,))


@pytest.mark.parametrize(
    ("alter", "place"),
    [
        (flip_label, "label of query 17"),
        (move_point, "theta of query 3"),
        (edit_record, "the answer to query 3"),
        (shift_model, "the model of round 1"),
        (edit_trace, "/traces/"),
        (edit_study, "/study"),
        (drop_result, "records"),
    ],
)
def test_an_edit_is_found_and_placed(log, safeset, alter, place):
    with h5py.File(log, "r+") as file:
        alter(file)
    found = difference(safeset, log)
    assert found["kind"] == "altered" and place in found["message"]


def test_an_edited_log_is_not_used_for_predictions(log, safeset):
    with h5py.File(log, "r+") as file:
        flip_label(file)
    assert "was altered" in safeset("report", log, status=2).err


def change_a_label(record, arrays):
    if record.get("id") == 12:
        record |= {"label": -record["label"], "robustness": -record["robustness"]}


def change_a_choice(record, arrays):
    if record.get("first") == 20:
        record["theta"][4] = [0.5, 0.5]


def flatter_the_guarantee(record, arrays):
    if record["type"] == "result":
        record["proposed"]["guarantee"]["certified_fraction"] = 0.9


def flatter_the_error(record, arrays):
    if record["type"] == "result":
        record["validation"]["samples"] = 2000


@pytest.mark.parametrize(
    ("change", "place"),
    [
        (change_a_label, "the model of round 1"),
        (change_a_choice, "query 24, in round 2"),
        (flatter_the_guarantee, "the result (proposed)"),
        (flatter_the_error, "the result (validation)"),
    ],
)
def test_a_forgery_with_a_valid_chain_does_not_follow_from_its_labels(forge, safeset, change, place):
    found = difference(safeset, forge(change))
    assert found["kind"] == "altered" and place in found["message"]


def test_a_choice_made_with_other_libraries_is_not_called_altered(forge, safeset):
    def on_another_machine(record, arrays):
        change_a_choice(record, arrays)
        if record["type"] == "session":
            record["environment"]["numpy"] = "1.26.4"

    found = difference(safeset, forge(on_another_machine))
    assert found["kind"] == "environment" and 'numpy was "1.26.4"' in found["message"]


def test_the_oracle_is_asked_again_and_a_new_model_shows_its_regressions(write_study, safeset, tmp_path):
    write_study("return a < 1")
    safeset("run", "study.toml")
    assert "0 of 20 labels changed" in safeset("replay", "study.h5", "--oracle").out
    assert "0 of 5 labels changed" in safeset("replay", "study.h5", "--oracle", "--sample", 5).out
    write_study("return a < 0", name="next.toml")
    changed = json.loads(safeset("replay", "study.h5", "--oracle", "next.toml", "--json", status=1).out)["oracle"][
        "changed"
    ]
    with h5py.File("study.h5") as file:
        between = [row for row, (a, _) in enumerate(file["queries/theta"]) if 0 <= a < 1]
    assert [(each["query"], each["was"], each["now"]) for each in changed] == [(row, 1, -1) for row in between] != []
    for name in ("study.toml", "next.toml", "model.py"):
        (tmp_path / name).unlink()
    safeset("replay", "study.h5")
    assert "needs a study" in safeset("replay", "study.h5", "--oracle", status=2).err


def test_a_copied_folder_is_replayed_on_its_own_model(write_study, safeset, tmp_path):
    write_study("return a < 1")
    safeset("run", "study.toml")
    copy = shutil.copytree(tmp_path, tmp_path / "copy")
    (copy / "model.py").write_text("def simulate(theta): return theta['a'] < 0")
    assert "safe -> unsafe" in safeset("replay", "copy/study.h5", "--oracle", status=1).out
    (copy / "study.toml").write_text((copy / "study.toml").read_text() + "batch = 5")
    assert "Name one" in safeset("replay", "copy/study.h5", "--oracle", status=2).err
