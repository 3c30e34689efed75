"""`safeset worker` and `safeset keys`."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from oracle_adapters.core.errors import InputError, OracleError
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.outcome import Outcome
from oracle_adapters.core.parameter import Theta
from oracle_adapters.support.capabilities import Probed, numerics_of, prepare_for
from oracle_adapters.support.running.runner import RunOptions
from oracle_adapters.support.trials.preparation import prepare
from oracle_adapters.zeromq.sockets import Endpoint, make_keys
from oracle_adapters.zeromq.worker import Service
from verifier.cli.terminal import note, show
from verifier.study.kinds.zeromq import WorkersSection, ZeromqSection
from verifier.study.loader import Study, blaming, read_study


def worker(endpoint: str, study_file: Path, keys: Path | None, name: str | None) -> None:
    address = Endpoint.parse(endpoint)
    study = _as_a_worker(read_study(study_file))
    with study.open_oracle() as oracle:
        with blaming(study.path):
            warnings = prepare_for(oracle, study.task.joint.domain)
            if (numerics := numerics_of(oracle)) or isinstance(oracle, Probed):
                with prepare(oracle, study.task.joint.domain, RunOptions(), numerics, warnings) as ready:
                    warnings = ready.diagnostics
        for warning in (warnings := study.task.relevant(warnings)):
            note(f"Warning: {warning}")
        note(f"Serving the oracle of {study.path} to {address}.")
        doubts = [each for each in warnings if each.is_doubt]
        service = Service(partial(_evaluate, study, oracle), oracle.label_settings(), detached=True, doubts=doubts)
        service.offer(endpoint, None, keys, name)


def keys(folder: Path) -> None:
    make_keys(folder)
    show(
        f"Wrote four keys to {folder}. Keep the two .key_secret files out of version control.\n"
        "In the study, set keys under [oracle] to that folder.\n"
        "Copy verifier.key and worker.key_secret to a folder on each worker's machine, and name it in SAFESET_KEYS."
    )


def _evaluate(study: Study, oracle: Oracle, theta: Theta) -> Outcome:
    # A model may put its default in the place of a missing name, and so label another point.
    if set(theta) != set(names := study.task.joint.by_name):
        raise OracleError(
            f"{study.path} has the parameters {', '.join(names)}, but the verifier's are {', '.join(theta)}."
        )
    if broken := study.task.joint.broken_by(theta):
        raise OracleError(f'{study.path} has the constraint "{broken}", which the verifier\'s point breaks.')
    return oracle.evaluate(theta)


def _as_a_worker(study: Study) -> Study:
    """A ZeroMQ study passes the jobs on to its own command, over a port that is not the verifier's."""
    table = study.table
    if not isinstance(table, WorkersSection) or (isinstance(table, ZeromqSection) and table.connect):
        return study
    if isinstance(table, ZeromqSection) and table.command is None:
        raise InputError(
            f"{study.path} waits for workers itself, and has no model to serve. Name a study whose [oracle] holds the"
            ' model, such as kind = "python" or "fmu".'
        )
    return replace(study, table=table.model_copy(update={"endpoint": None, "keys": None}))
