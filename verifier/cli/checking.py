"""`safeset check`."""

import math
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.errors import InputError, OracleError
from oracle_adapters.core.numerics import in_words
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.parameter import Theta
from oracle_adapters.core.parameter import in_words as point_in_words
from oracle_adapters.support.capabilities import Described, SelfChecking, numerics_of, prepare_for, programs_of
from oracle_adapters.support.running.runner import Answer, Correctable, RunOptions
from oracle_adapters.support.trials.preparation import Prepared, prepare
from oracle_adapters.support.trials.probes import known_at, probe
from oracle_adapters.support.trials.runner import Trial, TrialRunner
from verifier.cli.points import assigned
from verifier.cli.terminal import note, show
from verifier.learning import initial_design
from verifier.log.provenance import file_hashes
from verifier.log.reader import Log
from verifier.progress import duration
from verifier.run.start import Start
from verifier.space import Space
from verifier.study.loader import Study, blaming, read_study
from verifier.wording import counted, first_few

_TRIES = 3
_MOST_VALUES = 12
_RECHECKED = 8
"""About as many queries are simulated again after learning, as they were or at finer settings."""


def check(study_file: Path, assignments: Sequence[str]) -> int:
    study = read_study(study_file)
    space = study.task.joint
    points = [_point(space, assignments)] if assignments else _spread(space)
    with study.open_oracle() as oracle:
        with blaming(study.path):
            warnings = prepare_for(oracle, space.domain)
            given = None if assignments else Start(study.task, Log(), oracle).table  # it refuses what cannot serve
            others = [*study.task.cautions(), *(given.warnings if given else ())]
        show(f"{study.path} is valid. {study.task.cost()}")
        if not assignments:
            show(_hashed(oracle))
            if isinstance(oracle, Described) and (how := oracle.how_it_runs()):
                show(how)
        if isinstance(oracle, Correctable):
            _warn([*warnings, *others, *(oracle.diagnose(space.domain) if isinstance(oracle, SelfChecking) else ())])
            show("A person gives the labels, so no query was tried.")
            return 0
        options = RunOptions(1 if assignments else study.table.workers, study.table.timeout)
        trials = partial(prepare, queries=0 if assignments else _TRIES, checking=not assignments)
        with trials(oracle, space.domain, options, numerics_of(oracle), warnings) as prepared:
            _warn(study.task.relevant([*prepared.diagnostics, *others]))
            if (convergence := prepared.convergence) and convergence.finer and not convergence.diagnostic:
                show(f"The results with {in_words(convergence.settings)} agree with those at finer settings.")
            seconds = _try(study, oracle, prepared, prepared.points or points, probing=not assignments)
    if not assignments:
        show(_estimate(study, seconds, prepared.simulations))
    return 0


def _try(study: Study, oracle: Oracle, prepared: Prepared, points: Sequence[Theta], *, probing: bool) -> float:
    """Show some queries, and what they raise. Returns the seconds that one takes."""
    trials, domain = TrialRunner(prepared.runner), study.task.joint.domain
    answers = [each for each in trials.answers([*map(Trial, points)], "trying some queries") if each]
    for theta, answer in zip(points, answers, strict=True):
        show(_describe(theta, answer))
    known = known_at(points, [answer.outcome for answer in answers])
    if not known:
        raise OracleError(f"no query succeeded: {answers[0].message.splitlines()[0]}")
    _warn({each.kind: each for _, outcome in known for each in outcome.diagnostics if each.is_doubt}.values())
    study.task.goal.check_values(study.task.plan, study.task.joint, {name for _, each in known for name in each.values})
    if probing and not isinstance(oracle, SelfChecking):
        read = study.context.requirement.names if study.context.requirement else ()
        _warn(study.task.relevant(probe(trials, known, domain, read)))
    if failed := len(answers) - len(known):
        show(f"Warning: {failed} of {len(answers)} queries failed. A run would count each such query as a failure.")
    # Each worker's first simulation also pays for starting it, and a finer one takes longer.
    return float(np.quantile((prepared.points and prepared.seconds) or trials.seconds, 0.25))


def _warn(warnings: Iterable[Diagnostic]) -> None:
    for warning in dict.fromkeys(warnings):
        show(f"{'Doubt' if warning.is_doubt else 'Warning'}: {warning}")


def _hashed(oracle: Oracle) -> str:
    names = list(file_hashes(oracle.model_files() | programs_of(oracle)))
    text = f"Files whose change a resumed run would notice: {first_few(names, 20) or 'none'}."
    return text if isinstance(oracle, Correctable) else f"{text} If the model reads others, list them in oracle.files."


def _spread(space: Space) -> list[Theta]:
    return [space.named(point) for point in initial_design("sobol", space, _TRIES, np.random.default_rng(0))]


def _point(space: Space, assignments: Sequence[str]) -> Theta:
    """The point that --at names. A parameter that it leaves out takes the middle of its range, or a feasible value."""
    given = assigned(space, assignments)
    others = [space.spread(np.full((1, space.dimension), 0.5))[0], *space.domain.samples]
    points = [{**space.named(other), **given} for other in others]
    theta = next((each for each in points if not space.broken_by(each)), points[0])
    if broken := space.broken_by(theta):
        raise InputError(f'--at: the point breaks the constraint "{broken}", so it is not simulated.')
    if not (space.contains(point := space.as_points(theta))[0] and space.askable(point)[0]):
        note(f"Warning: this point {space.fault_of(point[0])}, where a run never asks.")
    return theta


def _describe(theta: Theta, answer: Answer) -> str:
    place = point_in_words(theta)
    if (outcome := answer.outcome) is None:
        return f"{place}: failed: {answer.message}"
    parts = [(place, outcome)]
    if list(outcome.requirements) != ["requirement"]:
        parts += [(f"  {name}", part) for name, part in outcome.requirements.items()]
    values = point_in_words(dict(list(outcome.values.items())[:_MOST_VALUES]))
    lines = [
        f"{title}: {'safe' if part.label > 0 else 'unsafe'}"
        + ("" if part.robustness is None else f", robustness {part.robustness:.6g}")
        for title, part in parts
    ]
    return "\n".join([*lines, *([f"  values: {values}"] if values else [])])


def _estimate(study: Study, seconds: float, trials: int) -> str:
    plan, workers = study.task.plan, study.table.workers
    batch, budget = plan.sampling.batch, plan.sampling.budget
    turns = math.ceil(budget / batch) * math.ceil(batch / workers) + math.ceil((plan.most_queries - budget) / workers)
    turns += math.ceil(_RECHECKED / workers)
    text = (
        f"Estimated time: about {duration(turns * seconds)} of simulation on {counted(workers, 'worker')}, at"
        f" {duration(seconds)} each, the trials after learning included. Choosing each batch takes a moment."
    )
    again = duration(math.ceil(trials / workers) * seconds)
    shared = f" A run takes over these {trials} trials. If the model or the box changes, they take about {again} more."
    return text + shared * bool(trials)
