"""`safeset worker` and `safeset keys`."""

from dataclasses import replace
from pathlib import Path

from oracle_adapters.errors import InputError
from oracle_adapters.zeromq import serve
from oracle_adapters.zeromq.endpoint import Endpoint
from oracle_adapters.zeromq.keys import make_keys
from verifier.cli.terminal import note, show
from verifier.study.kinds.zeromq import ZeromqTable
from verifier.study.loader import Study, blaming, read_study


def worker(endpoint: str, study_file: Path, keys: Path | None, name: str | None) -> None:
    address = Endpoint.parse(endpoint)
    study = _as_a_worker(read_study(study_file))
    with study.open_oracle() as oracle:
        with blaming(study.path):
            warnings = oracle.prepare_for(study.task.space.parameters)
        for warning in warnings:
            note(f"Warning: {warning}")
        note(f"Serving the oracle of {study.path} to {address}.")
        serve(oracle, endpoint, keys=keys, name=name)


def keys(folder: Path) -> None:
    make_keys(folder)
    show(
        f"Wrote four keys to {folder}. Keep the two .key_secret files out of version control.\n"
        "In the study, set keys under [oracle] to that folder.\n"
        "Copy verifier.key and worker.key_secret to a folder on each worker's machine, and name it in SAFESET_KEYS."
    )


def _as_a_worker(study: Study) -> Study:
    """A ZeroMQ study passes the jobs on to its own command, over a port that is not the verifier's."""
    table = study.table
    if not isinstance(table, ZeromqTable) or table.connect:
        return study
    if table.command is None:
        raise InputError(
            f"{study.path} waits for workers itself, and has no model to serve. Name a study whose [oracle] holds the"
            ' model, such as kind = "python" or "fmu".'
        )
    return replace(study, table=table.model_copy(update={"endpoint": None, "keys": None}))
