"""Puts a log's queries to an oracle again: a check on repeatability, or on a new version of the model."""

import logging
from collections.abc import Callable
from itertools import compress
from typing import Any

import numpy as np

from oracle_adapters.core.errors import InputError, OracleError
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.units import conversion
from oracle_adapters.support.capabilities import numerics_of, prepare_for
from oracle_adapters.support.running.runner import Job, RunOptions
from oracle_adapters.support.trials.preparation import prepare
from verifier.log.history import History
from verifier.log.provenance import file_hashes
from verifier.log.query import FAILED
from verifier.run.resuming import keep_numerics
from verifier.space import Space

_logger = logging.getLogger(__name__)


def rerun(
    history: History,
    oracle: Oracle,
    space: Space,
    options: RunOptions,
    sample: int | None = None,
    watch: Callable[[int, int], None] = lambda done, total: None,
) -> dict[str, Any]:
    """List the queries whose verdict changed. A failure counts as a verdict of its own."""
    if space.by_name.keys() != (names := history.joint.by_name.keys()):
        raise InputError(f"the study's parameters are not those of the log: {', '.join(names)}.")
    queries = [query for query in history.queries if query.status == "ok" or query.status in FAILED]
    if space.constraints:
        points = space.adopt([*map(history.named, queries)], history.joint)
        allowed = np.isfinite(points).all(axis=1) & space.feasible(np.nan_to_num(points))
        if refused := (~allowed).sum():
            _logger.warning(f"Warning: the study's constraints rule out {refused} queries, which are not asked.")
        queries = list(compress(queries, allowed))
    if sample is not None and sample < len(queries):
        rows = np.random.default_rng(history.plan.sampling.seed).choice(len(queries), sample, replace=False)
        queries = [queries[row] for row in sorted(rows)]
    numerics, session = numerics_of(oracle), history.session
    if numerics and file_hashes(oracle.model_files()) == session.oracle.files:
        keep_numerics(oracle, numerics, session.oracle.settings)
        numerics = None
    warnings = prepare_for(oracle, space.domain)
    changes = {each.name: conversion(each.unit, space.by_name[each.name].unit, each.name) for each in history.joint}
    jobs = [
        Job(each.id, {name: changes[name].convert(value) for name, value in history.named(each).items()})
        for each in queries
    ]
    verdicts: dict[int, tuple[int | None, str]] = {}
    with prepare(oracle, space.domain, options, numerics, warnings) as prepared:
        for warning in prepared.diagnostics:
            _logger.warning(f"Warning: {warning}")
        for answer in prepared.runner.answer(jobs):
            verdicts[answer.id] = (answer.outcome.label if answer.outcome else None, answer.message)
            watch(len(verdicts), len(jobs))
    changed = []
    for query, job in zip(queries, jobs, strict=True):
        before, (now, message) = query.label if query.status == "ok" else None, verdicts[query.id]
        if before != now:
            changed.append({"query": query.id, "theta": job.theta, "was": before, "now": now, "message": message})
    if changed and all(label is None for label, _ in verdicts.values()):
        raise OracleError(f"every query failed, so the set-up is likely wrong:\n{changed[0]['message']}")
    return {"queries": len(jobs), "changed": changed}
