"""The parts of the HDF5 file that restate the records for people and other tools. Reading checks that they agree."""

import json
from collections.abc import Sequence
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from verifier.log.history import History
from verifier.log.query import Query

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


def columns(queries: Sequence[Query], dimension: int) -> dict[str, NDArray[Any]]:
    table = {name: np.array([getattr(query, name) for query in queries], dtype) for name, dtype in COLUMNS.items()}
    return table | {"theta": table["theta"].reshape(-1, dimension)}


def attributes(history: History) -> dict[str, Any]:
    return {
        "format_version": history.session.format_version,
        "parameter_names": list(history.space.names),
        "seed": history.plan.sampling.seed,
    }


def documents(history: History) -> dict[str, str]:
    session = history.session
    provenance = {"environment": session.environment, "oracle": session.oracle.model_dump(by_alias=True)}
    return {"study": session.study, "provenance": json.dumps(provenance, indent=1)}
