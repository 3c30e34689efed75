"""`safeset check`."""

import math
import time
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from oracle_adapters.core.doubt import Doubt
from oracle_adapters.core.errors import InputError, OracleError
from oracle_adapters.core.numerics import in_words
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.parameter import Theta
from oracle_adapters.core.parameter import in_words as point_in_words
from oracle_adapters.support.capabilities import SelfChecking, numerics_of, prepare_for, programs_of
from oracle_adapters.support.running.runner import Answer, Job, RunOptions
from oracle_adapters.support.trials.preparation import TrialRunner, prepare
from oracle_adapters.support.trials.probes import probe
from oracle_adapters.support.trials.progress import TrialProgress
from verifier.cli.points import assigned
from verifier.cli.progress import duration
from verifier.cli.terminal import note, show
from verifier.learning import initial_design
from verifier.log.provenance import file_hashes
from verifier.report.wording import counted
from verifier.space import Space
from verifier.study.loader import Study, blaming, read_study

_TRIES = 3


def check(study_file: Path, assignments: Sequence[str]) -> int:
    study = read_study(study_file)
    space = study.task.space
    given = study.task.initial_data()
    points = [_point(space, assignments)] if assignments else _spread(space)
    with study.open_oracle() as oracle, ExitStack() as stack:
        with blaming(study.path):
            warnings = prepare_for(oracle, space.domain)
            others = [*study.task.cautions(oracle), *(given.warnings if given else ())]
            others += oracle.diagnose(space.domain) if isinstance(oracle, SelfChecking) and not assignments else []
        show(f"{study.path} is valid. {study.task.plan.cost()}")
        if not assignments:
            show(_hashed(oracle))
            if isinstance(oracle, SelfChecking) and (how := oracle.how_it_runs()):
                show(how)
        if study.table.kind == "human":
            _warn([*warnings, *others])
            show("A person gives the labels, so no query was tried.")
            return 0
        options = RunOptions(timeout=study.table.timeout)
        prepared = stack.enter_context(prepare(oracle, space.domain, options, numerics_of(oracle), warnings))
        _warn([*prepared.warnings, *others])
        if (convergence := prepared.convergence) and convergence.finer and not convergence.doubt:
            show(f"The results with {in_words(convergence.settings)} agree with those at finer settings.")
        answers: list[Answer] = []
        seconds = []
        progress = TrialProgress()
        for number, theta in enumerate(points):
            started = time.monotonic()
            with progress.during(f"query {number + 1} of {len(points)}"):
                answers += prepared.runner.answer([Job(number, theta)])
            seconds.append(time.monotonic() - started)
            show(_describe(theta, answers[-1], seconds[-1]))
        known = [(theta, answer.outcome) for theta, answer in zip(points, answers, strict=True) if answer.outcome]
        if known and not isinstance(oracle, SelfChecking) and not assignments:
            read = study.context.requirement.names if study.context.requirement else ()
            _warn(probe(TrialRunner(prepared.runner), known, space.domain, space.domain, read))
    if all(answer.outcome is None for answer in answers):
        raise OracleError(f"no query succeeded: {answers[0].message.splitlines()[0]}")
    if failed := sum(answer.outcome is None for answer in answers):
        show(f"Warning: {failed} of {len(answers)} queries failed. A run would count each such query as a failure.")
    if not assignments:
        # The first query also pays for starting the simulator.
        show(_estimate(study, float(np.mean(seconds[1:] or seconds))))
    return 0


def _warn(warnings: Iterable[str]) -> None:
    for warning in dict.fromkeys(warnings):
        show(f"{'Doubt' if isinstance(warning, Doubt) else 'Warning'}: {warning}")


def _hashed(oracle: Oracle) -> str:
    names = list(file_hashes(oracle.model_files() | programs_of(oracle)))
    listing = ", ".join(names[:20]) + (f" and {len(names) - 20} more" if len(names) > 20 else "")
    text = f"Files whose change a resumed run would notice: {listing or 'none'}."
    return (
        f"{text} If the model reads others, list them in oracle.files."
        if not isinstance(oracle, SelfChecking)
        else text
    )


def _spread(space: Space) -> list[Theta]:
    return [space.named(point) for point in initial_design("sobol", space, _TRIES, np.random.default_rng(0))]


def _point(space: Space, assignments: Sequence[str]) -> Theta:
    """The point that --at names. A parameter that it leaves out takes the middle of its range, or a feasible value."""
    given = assigned(space, assignments)
    others = [space.spread(np.full((1, space.dimension), 0.5))[0], *space.domain.samples]
    points = [{**space.named(other), **given} for other in others]
    theta = next((each for each in points if not space.domain.broken_by(each)), points[0])
    if broken := space.domain.broken_by(theta):
        raise InputError(f'--at: the point breaks the constraint "{broken}", so it is not simulated.')
    if not space.contains(space.as_points(theta))[0]:
        note("Warning: this point is outside the study's box.")
    return theta


def _describe(theta: Theta, answer: Answer, seconds: float) -> str:
    place = point_in_words(theta)
    if (outcome := answer.outcome) is None:
        return f"{place}: failed after {duration(seconds)}: {answer.message}"
    parts = [(f"{place} ({duration(seconds)})", outcome)]
    if list(outcome.requirements) != ["requirement"]:
        parts += [(f"  {name}", part) for name, part in outcome.requirements.items()]
    return "\n".join(
        f"{title}: {'safe' if part.label > 0 else 'unsafe'}"
        + ("" if part.robustness is None else f", robustness {part.robustness:.6g}")
        for title, part in parts
    )


def _estimate(study: Study, seconds: float) -> str:
    plan, workers = study.task.plan, study.table.workers
    batch, budget = plan.sampling.batch, plan.sampling.budget
    turns = math.ceil(budget / batch) * math.ceil(batch / workers) + math.ceil((plan.most_queries - budget) / workers)
    return (
        f"Estimated time: about {duration(turns * seconds)} of simulation on {counted(workers, 'worker')}, and a"
        " moment after each batch to choose the next."
    )
