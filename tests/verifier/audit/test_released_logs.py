"""A log of each format version, and what the release that wrote it predicted. Never write these files anew."""

import json
import shutil

import numpy as np
import pytest

from verifier import load
from verifier.audit.chain import FORMAT_VERSION


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_released_log_opens_whole_and_predicts_as_it_did(version, data, safeset, tmp_path):
    log = shutil.copy(data / "logs" / f"format-{version}.h5", tmp_path)
    expected = json.loads((data / "logs" / f"format-{version}.json").read_text())
    result, points = load(log), expected["points"]
    np.testing.assert_allclose(result.decision_function(points), expected["decision_function"], rtol=1e-6)
    np.testing.assert_allclose(result.predict_proba(points)[:, 1], expected["p_safe"], rtol=1e-6)
    assert result.certified(points).tolist() == expected["certified"]
    assert {key: result.summary[key] for key in expected["summary"]} == expected["summary"]
    assert len(safeset("export", log).out.splitlines()) == 1 + expected["summary"]["queries"]
    safeset("report", log)
    assert expected["summary"]["digest"] in (tmp_path / f"format-{version}.html").read_text(encoding="utf-8")
