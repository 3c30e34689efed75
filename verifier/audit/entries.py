"""Turns the oracle's answers into records."""

import math
import time

import numpy as np

from oracle_adapters.running.runner import Answer
from verifier.audit.chain import Entry, Record
from verifier.audit.history import FAILED, History

MAX_TEXT = 4000


def answer_fields(answer: Answer, on_failure: str = "skip") -> Record:
    outcome = answer.outcome
    failed_label = -1 if answer.status in FAILED and on_failure == "unsafe" else 0
    record: Record = {
        "id": answer.id,
        "status": answer.status,
        "label": failed_label if outcome is None else outcome.label,
        "by": _storable(answer.by),
    }
    if answer.message:
        record["message"] = _storable(answer.message)
    if outcome is not None and outcome.robustness is not None:
        record["robustness"] = _number(outcome.robustness)
    if outcome is not None and outcome.requirements:
        record["requirements"] = {
            _storable(str(name)): {"label": part.label, "robustness": _number(part.robustness)}
            for name, part in outcome.requirements.items()
        }
    return record


def answer_entry(answer: Answer, history: History) -> Entry:
    record = {"type": "answer", "time": time.time(), **answer_fields(answer, history.plan.on_failure)}
    trace = answer.outcome and answer.outcome.trace
    if trace and answer.id not in history.traces and (samples := len(trace["time"])):
        signals = ["time", *(name for name in trace if name != "time")]
        if _keeps_trace(history, record["label"], 8 * len(signals) * samples):
            array = np.stack([trace[name] for name in signals])
            return Entry(record | {"signals": signals, "samples": samples}, {f"traces/{answer.id}": array})
    return Entry(record)


def _keeps_trace(history: History, label: int, size: int) -> bool:
    recording, lyapunov = history.plan.log, history.plan.sampling.lyapunov
    if lyapunov and lyapunov.order and history.lyapunov is None and label > 0:
        return True  # the Lyapunov function is fitted to these, in a replay too
    if recording.traces == "counterexamples":
        return label < 0 and history.trace_bytes + size <= recording.trace_megabytes * 2**20
    return recording.traces == "all"


def _number(value: float | None) -> float | str | None:
    """JSON has no infinity."""
    return value if value is None or math.isfinite(value) else str(value)


def _storable(text: str) -> str:
    """HDF5 strings end at a NUL, and must be valid UTF-8."""
    if len(text) > MAX_TEXT:
        text = f"{text[: MAX_TEXT // 2]} … {text[-MAX_TEXT // 2 :]}"
    return text.replace("\0", "\ufffd").encode(errors="replace").decode()
