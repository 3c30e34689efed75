import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oracle_adapters import Requirement, SimulationError
from oracle_adapters.support.external.report import Malformed, read_object, read_report

BOUND = Requirement("always x <= 1")


def judge(text, requirement=BOUND):
    return read_report(read_object(text.encode())).outcome(requirement, {})


@pytest.mark.parametrize(
    ("text", "label", "robustness"),
    [
        ('{"label": true}', 1, None),
        ('{"label": -1.0, "error": null, "trace": []}', -1, None),
        ('{"robustness": 0}', 1, 0),
        ('{"robustness": -1e-300, "label": null}', -1, -1e-300),
        ('{"label": -1, "robustness": 0}', -1, 0),
        ('{"label": 1, "robustness": null}', 1, None),
        ('{"label": -1, "robustness": NaN}', -1, None),
        ('{"robustness": -1e999}', -1, -math.inf),
        ('{"label": -1, "requirement": "always x <= 1", "trace": {"time": [0], "y": [0]}}', -1, None),
        ('{"trace": {"time": 0, "x": 0.5}}', 1, 0.5),
        ('{"trace": {"time": [0, 1], "x": [0, null]}}', -1, -math.inf),
        ('{"trace": {"time": [0, 1], "x": [0, 2]}, "ended_early": true}', -1, -1),
    ],
)
def test_a_sound_result_gives_its_label(text, label, robustness):
    outcome = judge(text)
    assert (outcome.label, outcome.robustness) == (label, robustness)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"robustness": null}', "null"),
        ('{"robustness": NaN}', "NaN"),
        ('{"label": 1, "robustness": NaN}', "NaN"),
        ('{"label": 1, "robustness": -1e-17}', "contradicts"),
        ('{"label": -1, "robustness": 2}', "contradicts"),
        ('{"label": 1, "error": "diverged"}', "diverged"),
        ('{"label": 1, "error": ""}', "empty"),
        ('{"label": 1, "trace": {"time": [0], "x": [2]}}', "requirement gives -1"),
        ('{"label": -1, "trace": {"time": [0], "x": [0]}}', "requirement gives \\+1"),
        ('{"label": 1, "requirement": "x <= 5", "trace": {"time": [0], "x": [2]}}', "requirement gives -1"),
        ('{"label": 1, "requirements": {"slow": {"label": -1}}}', "violated"),
        ('{"trace": {"time": [], "x": []}}', "no samples"),
        ('{"trace": {"time": [0, null], "x": [0, 0]}}', "finite"),
        ('{"trace": {"time": [0, 1], "x": [0]}}', "samples"),
        ('{"trace": {"time": [0], "y": [0]}}', 'reads "x"'),
        ('{"trace": {"time": [0], "x": [0]}, "ended_early": true}', "no verdict"),
    ],
)
def test_a_null_or_contradictory_result_is_a_failure_of_its_query(text, cause):
    with pytest.raises(SimulationError, match=cause) as failure:
        judge(text)
    assert not isinstance(failure.value, Malformed)


@pytest.mark.parametrize(
    "text",
    [
        "{}",
        '{"label": 0}',
        '{"label": "1"}',
        '{"label": [1]}',
        '{"label": -1, "label": 1}',
        '{"robustness": true}',
        '{"robustness": "0.5"}',
        '{"trace": [0, 1]}',
        '{"trace": {"time": [0], "x": ["0"]}}',
        '{"trace": {"time": [0], "x": [1%s]}}' % ("0" * 400),
    ],
)
def test_a_result_of_the_wrong_form_is_malformed(text):
    with pytest.raises(Malformed):
        judge(text)


def test_a_trace_needs_a_requirement():
    with pytest.raises(SimulationError, match="no requirement"):
        judge('{"trace": {"time": [0], "x": [0]}}', None)


SCALARS = st.sampled_from([None, True, False, 1, -1, 0, "", "1"]) | st.floats() | st.integers()
VALUES = st.recursive(
    SCALARS, lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["time", "x", "label"]), inner)
)
KEYS = st.sampled_from(["label", "robustness", "trace", "error", "ended_early", "requirements"])


@settings(max_examples=300)
@given(st.dictionaries(KEYS, SCALARS | VALUES, max_size=3))
def test_any_result_is_safe_only_if_something_in_it_says_so_and_nothing_denies_it(fields):
    try:
        label = judge(json.dumps(fields)).label
    except SimulationError:
        return
    given = {key: value for key, value in fields.items() if value not in (None, [])}
    if label == 1:
        assert given.keys() & {"label", "robustness", "trace"} and "error" not in given
        assert given.get("label", 1) == 1 and given.get("robustness", 0) >= 0
