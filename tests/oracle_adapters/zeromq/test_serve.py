import math
from functools import partial

import numpy as np
import pytest

from oracle_adapters import FunctionOracle, InputError, OracleError, Outcome, serve
from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.support.external.report import read_object, read_report
from oracle_adapters.zeromq.protocol import encode
from oracle_adapters.zeromq.worker import Service


def test_a_function_returns_a_label_an_outcome_or_a_trace_and_may_fail(verifier, in_background):
    returned = [np.True_, -1, Outcome(robustness=-math.inf), {"time": [0, 1], "x": [0, 0.25]}, 0, 0.5, None]
    run = verifier("always x <= 1")
    worker = in_background(serve, lambda theta: returned[theta["a"]], run.endpoint, token=run.token, name="rig")
    answers = run.ask(*range(len(returned) + 1)).result(60)
    found = [answer.outcome and (answer.outcome.label, answer.outcome.robustness) for answer in answers]
    assert found == [(1, None), (-1, None), (-1, -math.inf), (1, 0.75), None, None, None, None]
    assert "got 0.5" in answers[5].message and "IndexError" in answers[7].message and answers[0].by == "rig"
    run.oracle.close()
    assert worker.result(60) is None


def test_an_oracle_passes_on_its_named_requirements_and_its_trace(verifier, in_background):
    named = {"low": "always x <= 1", "high": "always x >= -1"}
    run = verifier(named)
    oracle = FunctionOracle(lambda theta: {"time": [0], "x": [theta["a"]]}, named)
    in_background(serve, oracle, run.endpoint, token=run.token)
    outcome = run.oracle.evaluate({"a": 3})
    assert {name: part.robustness for name, part in outcome.requirements.items()} == {"low": -2, "high": 4}
    assert (outcome.label, outcome.trace["x"].tolist()) == (-1, [3])


def test_a_worker_that_is_refused_says_why(verifier):
    run = verifier("always x <= 1")
    with pytest.raises(OracleError, match="token"):
        serve(lambda theta: True, run.endpoint, token="wrong")
    with pytest.raises(OracleError, match="another requirement"):
        serve(FunctionOracle(dict, "always x <= 2"), run.endpoint, token=run.token)
    with pytest.raises(InputError, match="SAFESET_TOKEN"):
        serve(lambda theta: True, run.endpoint)


def test_a_worker_that_cannot_run_leaves_its_job_to_another(verifier, in_background):
    def unlicensed(theta):
        raise OracleError("no licence")

    run = verifier()
    answers = run.ask(0)
    with pytest.raises(OracleError, match="no licence"):
        serve(unlicensed, run.endpoint, token=run.token)
    in_background(serve, lambda theta: True, run.endpoint, token=run.token)
    assert answers.result(60)[0].status == "ok"


def test_a_worker_may_start_first_and_ends_if_the_run_does_during_its_job(verifier, free_endpoint, in_background):
    endpoint, runs = free_endpoint(), []
    worker = in_background(serve, lambda theta: runs[0].oracle.close() or True, endpoint, token="early")
    runs.append(verifier(endpoint=endpoint, token="early"))
    runs[0].ask(0)
    assert worker.result(60) is None


def test_doubts_about_the_whole_model_go_with_each_result():
    service = Service(lambda theta: True, doubts=[Diagnostic("numerics", "too coarse")])
    (doubt,) = (
        read_report(read_object(service._result(partial(encode, "result"), {}, {}))).outcome(None, {}).diagnostics
    )
    assert (doubt.kind, doubt.text) == ("numerics", "too coarse")
