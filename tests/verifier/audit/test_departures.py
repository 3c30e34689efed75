"""People test elsewhere than asked, add tests of their own, and correct old answers. A script stands in for them."""

import csv
import io
from contextlib import nullcontext
from dataclasses import astuple, replace
from itertools import islice

import h5py
import pytest

from oracle_adapters import InputError, Oracle, Outcome
from oracle_adapters.support.running.runner import UNASKED, Answer, AwaitingLabels, Runner
from verifier import verify
from verifier.audit.replay import replay
from verifier.log.learning import Learning
from verifier.log.reader import Log
from verifier.report.export import export

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class Rig(Oracle, Runner):
    """Safe where a < 0.6. `setting` gives the point that it tests for a job, and `extra` its further answers."""

    def __init__(self, setting=lambda job: job.theta, extra=lambda jobs: (), late=()):
        self._setting, self._extra, self._late = setting, extra, late
        self.jobs = []

    def label(self, theta):
        return 1 if theta["a"] < 0.6 else -1

    def open_runner(self, options):
        return nullcontext(self)

    def answer(self, jobs):
        self.jobs += jobs
        yield from self._extra(jobs)
        for job in jobs:
            tested = self._setting(job)
            yield Answer(job.id, "ok", Outcome(self.label(tested)), tested=tested)

    def corrections(self, options):
        return self._late


@pytest.fixture
def run(tmp_path):
    def carry_out(rig, budget=12, **keywords):
        path = tmp_path / "rig.h5"
        result = verify(rig, {"a": (0, 1), "b": (0, 1)}, budget=budget, batch=4, log=path, resume=True, **keywords)
        assert replay(path)["ok"]
        return result, Log.read(path).history

    return carry_out


def coarse(job):
    return {name: round(value * 4) / 4 for name, value in job.theta.items()}


def own(a, label):
    return Answer(UNASKED, "ok", Outcome(label), tested={"a": a, "b": 0.5})


def flipped(query):
    return Answer(query.id, "ok", Outcome(-query.label))


def test_the_log_keeps_both_points_and_learns_from_the_tested_one(run, tmp_path):
    rig = Rig(coarse)
    _, history = run(rig, budget=30)
    tested = [list(coarse(job).values()) for job in rig.jobs]
    assert Learning(history).data_set().theta.tolist() == tested
    with h5py.File(tmp_path / "rig.h5") as file:
        assert file["queries/theta"][:].tolist() == tested
    export(history, stream := io.StringIO())
    for row, job in zip(csv.DictReader(stream.getvalue().splitlines()), rig.jobs, strict=True):
        assert (float(row["a"]), float(row["asked_a"])) == (coarse(job)["a"], job.theta["a"])


def test_samples_that_were_tested_at_a_kinder_point_vouch_for_nothing(run):
    kinder = Rig(lambda job: {"a": 0.0, "b": 0.5} if job.sample else job.theta)
    result, _ = run(kinder, validation=10, risk=0.3)
    assert (result.summary["validation"]["error"], result.summary["validation"]["safe_fraction"]) == (1, 0)
    assert not result.summary["guarantee"]["holds"]
    assert any("tested elsewhere than asked" in warning for warning in result.summary["warnings"])


def test_each_own_test_is_logged_and_a_point_is_unsafe_if_any_test_there_was(run):
    labels = iter([1, -1])
    result, history = run(Rig(extra=lambda jobs: [own(0.125, label) for label in islice(labels, 1)]))
    assert [(query.theta, query.label) for query in history.learning if query.volunteered] == [
        ([0.125, 0.5], 1),
        ([0.125, 0.5], -1),
    ]
    assert len(history.queries) == 12 and result.predict([0.125, 0.5]) == -1


def test_an_own_test_among_the_samples_is_never_one_and_is_learned_from_later(run):
    rig = Rig(extra=lambda jobs: [own(0.125, -1)] if jobs[0].sample else [])
    result, history = run(rig, validation=5, risk=0.3)
    assert (result.summary["validation"]["samples"], len(history.learning)) == (5, 12)
    assert result.summary["guarantee"]["samples"] == len(rig.jobs) - 17
    assert not result.certified([[0.125, 0.5]])[0]
    assert any("larger budget" in warning for warning in result.summary["warnings"])
    result, history = run(Rig(), budget=13, validation=5)
    assert result.predict([[0.125, 0.5]]).tolist() == [-1]
    assert min(query.id for query in history.assessment.validation) > history.learning[-1].id


def test_a_tested_point_outside_the_box_is_refused(run):
    with pytest.raises(InputError, match="outside the box"):
        run(Rig(extra=lambda jobs: [own(1.5, 1)]))


def test_a_correction_to_a_finished_run_refits_the_map_and_keeps_the_validation_samples(run):
    before, history = run(Rig(), validation=8, risk=0.3)
    wrong = next(query for query in history.learning if query.label > 0)
    rig = Rig(late=[flipped(wrong)])
    after, corrected = run(rig, validation=8, risk=0.3)
    assert (before.predict([wrong.theta])[0], after.predict([wrong.theta])[0]) == (1, -1)
    assert [*map(astuple, corrected.assessment.validation)] == [*map(astuple, history.assessment.validation)]
    assert {corrected.queries[job.id].phase for job in rig.jobs} == {"guarantee"}
    assert any(f"(id {wrong.id})" in warning for warning in after.summary["warnings"])


def test_corrected_samples_are_counted_again(run):
    before, history = run(Rig(), validation=8, risk=0.3)
    assert before.summary["guarantee"]["holds"]
    late = history.attempt("guarantee").samples + history.assessment.validation
    after, corrected = run(Rig(late=[flipped(query) for query in late]), validation=8, risk=0.3)
    assert after.summary["validation"]["error"] == 1 - before.summary["validation"]["error"]
    assert (
        not after.summary["guarantee"]["holds"]
        or min(corrected.result.proposed["guarantee"].evidence) > history.queries[-1].id
    )


def test_a_correction_to_the_samples_that_steered_a_guarantee_starts_it_anew(run):
    _, history = run(Rig(), risk=0.1)
    result, history = run(Rig(late=[flipped(query) for query in history.attempt("guarantee").samples[:4]]), risk=0.1)
    assert len(history.attempts) == 2 and result.summary["guarantee"]["holds"]


def test_a_correction_is_taken_while_samples_are_out_and_a_new_comment_voids_nothing(run):
    def wait(jobs):
        if jobs[0].sample:
            raise AwaitingLabels
        return ()

    _, history = run(Rig(extra=wait), validation=4)
    first, second = history.learning[:2]
    remark = replace(flipped(second), outcome=Outcome(second.label), message="checked")
    assert len(run(Rig(extra=wait, late=[remark]), validation=4)[1].models) == len(history.models)
    result, history = run(Rig(late=[flipped(first)]), validation=4)
    assert (result.summary["queries"], history.queries[0].label) == (16, -first.label)


def test_an_own_test_that_is_withdrawn_leaves_no_mark(run):
    tests = iter([own(0.125, -1)])
    _, history = run(Rig(extra=lambda jobs: islice(tests, 1)))
    (mine,) = (query for query in history.queries if query.volunteered)
    result, history = run(Rig(late=[Answer(mine.id, "dropped")]))
    assert result.predict([0.125, 0.5]) == 1 and len(history.learning) == result.summary["queries"] == 12
    assert not result.summary["skipped"] and not result.summary["carved"]
    result, _ = run(Rig(late=[Answer(mine.id, "ok", Outcome(-1))]), budget=13)
    assert result.predict([0.125, 0.5]) == -1


def test_people_are_told_what_is_left_and_what_a_correction_would_void(run):
    outlooks, costs = [], []

    class Watching(Rig):
        def open_runner(self, options):
            self.options = options
            return super().open_runner(options)

        def answer(self, jobs):
            for answer in super().answer(jobs):
                outlooks.append(self.options.outlook())
                costs.append(self.options.cost_of(Answer(0, "skipped")))
                yield answer

    run(Watching(), validation=8, risk=0.3)
    assert [*dict.fromkeys(each.phase for each in outlooks)] == ["learning", "validation", "guarantee"]
    left = range(len(outlooks), 0, -1)
    assert all(each.least <= count <= each.most for each, count in zip(outlooks, left, strict=True))
    assert [each.most for each in outlooks] == sorted((each.most for each in outlooks), reverse=True)
    assert not any(costs[:20]) and "voids the attempt" in costs[-1]
