import itertools
import json

import numpy as np
import pytest

from oracle_adapters import InputError, Outcome
from verifier import load, verify
from verifier.assurance import box_guarantee
from verifier.assurance.box_guarantee import BoxSearch
from verifier.assurance.calibration import Calibration
from verifier.assurance.procedure import Proposal, SearchTerms
from verifier.assurance.safe_map import SafeMap
from verifier.claims.population import Ranges
from verifier.learning import DataSet, Model
from verifier.settings.box import parse_box


def ellipse(theta):
    return Outcome(robustness=1 - theta["a"] ** 2 - (theta["b"] / 1000) ** 2)


pytestmark = pytest.mark.filterwarnings('ignore:parameter "idle"')


@pytest.fixture(scope="module")
def result():
    return verify(ellipse, {"a": (-2, 2), "b": (-9000, 3000), "idle": (5, 6)}, budget=100)


def test_the_ranges_are_safe_at_every_corner_and_shared_whatever_the_units_and_the_box(result):
    ranges = result.tolerances({"a": 0, "b": 0, "idle": 5.5})
    assert all(
        ellipse(dict(zip(ranges, corner, strict=True))).label > 0 for corner in itertools.product(*ranges.values())
    )
    np.testing.assert_allclose([ranges["a"], np.divide(ranges["b"], 1000)], [[-0.7, 0.7]] * 2, atol=0.08)
    assert ranges["idle"] == (5, 6)


def test_a_design_near_the_boundary_keeps_room_on_both_sides(result):
    low, high = result.tolerances({"a": 0.85, "b": 0, "idle": 5})["a"]
    assert low < 0 and 0.85 < high < 1


def test_an_unsafe_design_is_refused_with_the_nearest_safe_one(result):
    with pytest.raises(InputError, match=r"predicted unsafe\. The nearest design") as refusal:
        result.tolerances({"a": 1.5, "b": 0, "idle": 5.5})
    assert refusal.value.nearest["a"] == pytest.approx(1, abs=0.05)
    assert result.tolerances(refusal.value.nearest)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"a": 0, "b": 0}, "none for idle"),
        ({"a": 0, "b": 0, "idel": 5}, 'Did you mean "idle"'),
        ({"a": 0, "b": 0, "idle": 7}, "outside the box"),
        ({"a": float("nan"), "b": 0, "idle": 5}, "finite"),
    ],
)
def test_a_wrong_design_is_named(result, design, message):
    with pytest.raises(InputError, match=message):
        result.tolerances(design)


def test_ranges_are_certified_resumed_replayed_and_printed(write_study, safeset, tmp_path):
    write_study(budget=70, tables="[guarantee]\nrisk = 0.1\naround = { a = 0.2, b = 0 }")
    ranges = json.loads(safeset("run", "study.toml", "--json").out)["guarantee"]["ranges"]
    (left, right), (bottom, top) = ranges.values()
    assert left < 0.2 < right and (right - left) * (top - bottom) > 1.2
    result = load(tmp_path / "study.h5")
    asked = [query.theta for query in result._found.history.attempt("ranges").samples if query.label > 0]
    assert all(list(corner) in asked for corner in itertools.product(*ranges.values()))
    assert result.certified([[left, top], [right + 1e-6, 0], [0, bottom - 1e-6]]).tolist() == [True, False, False]
    assert (
        f"the region with a {left} to {right}, b {bottom} to {top} is unsafe"
        in safeset("run", "study.toml", "--resume").out
    )
    assert "every step" in safeset("replay", "study.h5").out
    assert (
        json.loads(safeset("tolerances", "study.h5", "--at", "a=0", "--at", "b=0", "--json").out)["ranges"]["a"][0]
        < -0.5
    )
    assert "(nominal 0.2)" in safeset("tolerances", "study.h5", "--at", "a=0.2", "b=0").out
    refusal = json.loads(safeset("tolerances", "study.h5", "--at", "a=2", "b=0", "--json", status=1).out)
    assert refusal["ranges"] is None and 0.7 < refusal["nearest_safe"]["a"] < 1.05


@pytest.mark.filterwarnings("ignore:Only one class")
def test_a_box_shrinks_from_a_corner_that_the_map_had_not_found():
    def chipped(theta):
        return theta["a"] + theta["b"] < 1.99

    box, design = {"a": (0, 1), "b": (0, 1)}, {"a": 0.5, "b": 0.5}
    result = verify(chipped, box, budget=8, strategy="passive", risk=0.1, around=design)
    assert result.summary["labels"]["unsafe"] == 0
    assert 1.8 < sum(high for _, high in result.summary["guarantee"]["ranges"].values()) < 1.99


def test_an_unsafe_design_gets_no_guarantee_and_costs_no_query():
    with pytest.warns(UserWarning, match="nominal design is predicted unsafe"):
        result = verify(lambda theta: theta["a"] < 0.5, {"a": (0, 1)}, budget=20, around={"a": 0.9})
    assert (result.summary["guarantee"]["ranges"], result.summary["queries"]) == (None, 20)


def test_a_risk_just_above_the_bound_passes_no_more_often_than_the_confidence_allows_over_all_tries(monkeypatch):
    """Violations are scattered evenly, so that no shrinking helps. The search is left out, for speed."""
    space, nothing = parse_box({"x": (0, 1)}), np.empty((0, 1))
    frozen = SafeMap(space, Model(nothing, np.empty((0, 0)), (), 1.0), 0.0, nothing)
    monkeypatch.setattr(box_guarantee.RangeSearch, "__init__", lambda *_: None)
    monkeypatch.setattr(box_guarantee.RangeSearch, "around", lambda *_: Ranges(np.zeros(1), np.ones(1)))
    passed = 0
    for seed in range(500):
        test = BoxSearch(
            frozen, Calibration(1), nothing, np.zeros(1), SearchTerms(0.1, 0.2, 200, np.random.SeedSequence(seed))
        )
        asked = DataSet(nothing, np.zeros(0), np.zeros(0))
        while not isinstance(step := test.advance(asked), Proposal):
            asked += DataSet(step, np.where(step[:, 0] * 1000 % 1 > 0.899, -1, 1), step[:, 0])
        passed += step.region is not None
    assert 0.1 < passed / 500 < 0.2 + 2 * np.sqrt(0.16 / 500)
