"""The parts of the HDF5 file that restate the records for people and other tools. Reading checks that they agree."""

import json
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from verifier.log.history import History

TEXT = h5py.string_dtype()
COLUMNS: dict[str, Any] = {
    "theta": np.float64,
    "label": np.int8,
    "robustness": np.float64,
    "phase": "S10",
    "status": "S7",
    "batch": np.int64,
    "asked_at": np.float64,
    "answered_at": np.float64,
    "by": TEXT,
    "message": TEXT,
}


def columns(history: History, first: int = 0) -> dict[str, NDArray[Any]]:
    queries = history.queries[first:]
    table = {name: np.array([getattr(query, name) for query in queries], dtype) for name, dtype in COLUMNS.items()}
    if history.uncertain:
        table["uncertain"] = history.uncertain_values(queries)
    return table | {"theta": history.theta(queries)}


def attributes(history: History) -> dict[str, Any]:
    return {
        "format_version": history.session.format_version,
        "parameter_names": list(history.space.names),
        "seed": history.plan.sampling.seed,
    } | ({"uncertain_names": list(history.uncertain.names)} if history.uncertain else {})


def documents(history: History) -> dict[str, str]:
    session = history.session
    provenance = {"environment": session.environment, "oracle": session.oracle.model_dump(by_alias=True)}
    return {"study": session.study, "provenance": json.dumps(provenance, indent=1)}
