"""Parameters that are drawn from the rows of a table."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oracle_adapters import InputError, Outcome
from verifier import load, verify
from verifier.audit.replay import replay
from verifier.learning.designs import sobol
from verifier.settings.box import parse_box

pytestmark = pytest.mark.filterwarnings("ignore")


def weather(rows=2000):
    rng = np.random.default_rng(4)
    wind = 3 + 12 * rng.weibull(2.2, rows)
    gust = wind + 2 + rng.gamma(3, 1 + wind / 15)
    visibility = np.where(rng.random(rows) < 0.88, 10, rng.uniform(0.2, 10, rows))
    return pd.DataFrame({"wind": wind, "gust": gust, "visibility": visibility}).round(2)


def approach(t):
    fog = 0.25 * np.exp(-t["visibility"] / 2) * t["wind"] / 8
    return 0.8 - 0.012 * t["gust"] - 0.02 * (t["gust"] - t["wind"]) - fog + t.get("gain", 0)


def on_rows_of(frame):
    rows = set(frame.itertuples(index=False, name=None))

    def oracle(theta):
        assert tuple(theta[name] for name in frame) in rows, theta
        return Outcome(robustness=approach(theta))

    return oracle


@given(st.integers(2, 300), st.integers(1, 4))
def test_every_row_is_as_likely_as_any_other(count, width):
    values = np.random.default_rng(count).integers(0, 5, (count, width)).astype(float)
    values[:, 0] += np.arange(count) * 10
    space = parse_box(pd.DataFrame(values, columns=list("abcd")[:width]))
    drawn = space.measure.from_uniform(sobol(2**14, space.dimension, np.random.default_rng(0)))
    shares = np.unique(drawn[:, 0], return_counts=True)[1] / len(drawn)
    assert space.askable(drawn[:200]).all() and len(shares) == count
    assert np.abs(shares * count - 1).max() < 0.3


def test_only_rows_are_simulated_and_certified_and_the_log_keeps_them(tmp_path):
    frame, log = weather(), tmp_path / "run.h5"
    verify(on_rows_of(frame), frame, budget=40, log=log, on_failure="stop")
    verify(on_rows_of(frame), frame, budget=80, risk=0.05, log=log, resume=True, on_failure="stop")
    result, unsafe = load(log), approach(frame) < 0
    assert ((result.predict(frame) < 0) != unsafe).sum() <= 0.1 * unsafe.sum()
    assert result.summary["safe_fraction"] == pytest.approx(1 - unsafe.mean(), abs=0.005)
    assert result.certified(frame).mean() == pytest.approx(result.summary["guarantee"]["certified_fraction"], abs=0.01)
    between = {"wind": 10.001, "gust": 15.001, "visibility": 10}
    assert result.predict(between)[0] == 1 and not result.certified(between)[0]
    assert "2,000 rows" in str(result) and replay(log)["ok"]
    with pytest.raises(InputError, match="the study has changed"):
        verify(on_rows_of(frame), frame[::-1], budget=90, log=log, resume=True)


@pytest.mark.parametrize(
    "terms",
    [
        {"goal": "probability", "validation": 50},
        {"goal": "counterexample"},
        {"goal": "design", "minimize": "-wind"},
        {"strategy": "classic"},
        {"constraints": ["wind < 20"], "max_unsafe": 0.2},
    ],
    ids=lambda terms: str(next(iter(terms.values()))),
)
def test_every_goal_asks_rows_alone(terms):
    frame = weather(500)
    result = verify(on_rows_of(frame), frame, budget=30, on_failure="stop", **terms)
    assert result.summary["finished"] and not result.summary["doubts"]


def test_uncertain_conditions_come_from_rows_too():
    frame = weather(500)
    terms = {"uncertain": frame, "failure_probability": 0.1, "on_failure": "stop"}
    result = verify(on_rows_of(frame), {"gain": (-0.5, 0.2)}, budget=50, **terms)
    level = -np.quantile(approach(frame), 0.1)
    assert result.predict([level - 0.05, level + 0.05]).tolist() == [-1, 1]


def test_a_small_table_is_counted_in_full_with_each_row_as_often_as_it_stands_there():
    frame = pd.DataFrame({"load": [1, 1, 1, 1, 1, 1, 2, 3, 4, 9], "road": ["dry", "wet"] * 5})
    outcomes = [verify(lambda t: t["load"] < 5, frame, budget=20, max_unsafe=limit).summary for limit in (0.11, 0.09)]
    assert [each["claims"][0]["outcome"] for each in outcomes] == ["shown", "refuted"]


@pytest.mark.report
def test_a_study_reads_its_columns_from_a_file_as_a_spreadsheet_saves_it(tmp_path, safeset):
    frame = weather(300)
    saved = frame.rename(columns={"gust": "Gust_mph"}).assign(site="north")
    (tmp_path / "observed.csv").write_text("Airport\n\n" + saved.to_csv(sep=";", decimal=",", index=False))
    (tmp_path / "model.py").write_text("def f(t):\n    assert t['gust'] > t['wind']\n    return {'g': t['gust']}\n")
    (tmp_path / "study.toml").write_text(
        'requirement = "g < 30"\n[parameters]\nwind = { data = "observed.csv" }\n'
        'gust = { data = "observed.csv", column = "gust_mph" }\n'
        '[oracle]\nkind = "python"\ntarget = "model.py:f"\n[sampling]\nbudget = 30\n[guarantee]\nrisk = 0.1\n'
    )
    safeset("check", "study.toml")
    summary = json.loads(safeset("run", "study.toml", "--json").out)
    assert summary["failures"] == 0 and summary["safe_fraction"] == pytest.approx((frame.gust < 30).mean(), abs=0.02)
    assert "The likeliest" in (tmp_path / "study.html").read_text(encoding="utf-8")
    assert "no envelope" in safeset("envelope", "study.h5", "-o", "guard.c", status=2).err


def test_an_empty_cell_or_a_table_that_is_split_is_refused():
    frame = weather(20)
    with pytest.raises(InputError, match='no value for "gust" in the row 3'):
        verify(approach, frame.assign(gust=frame.gust.where(frame.index != 3)), budget=5)
    with pytest.raises(InputError, match="all be parameters, or all uncertain"):
        split = {"uncertain": {"gust": {"data": frame}}, "failure_probability": 0.1}
        verify(approach, {"wind": {"data": frame}}, budget=5, **split)


def test_a_point_far_out_in_a_distribution_is_rarer_than_one_near_its_middle():
    space = parse_box({"a": {"distribution": "normal", "mean": 0, "sd": 1}, "b": (0, 1)})
    assert space.measure.rarity(np.array([[1, 0.5], [-2, 0.1], [4, 0.9]])) == pytest.approx(
        [0.317, 0.0455, 6e-5], rel=0.25
    )
