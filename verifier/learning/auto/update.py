"""Takes a few new labels into the last model, and leaves its other sites as they are.

This is the online learning of Csató and Opper, "Sparse On-Line Gaussian Processes" (2002), a batch at a time.
"""

import zlib
from dataclasses import replace

import numpy as np

from verifier.learning.auto.fitting import most_centres
from verifier.learning.auto.tuning import Effort
from verifier.learning.data_set import DataSet
from verifier.learning.gp import Posterior
from verifier.learning.gp.expectation_propagation import NEGLIGIBLE, Sites, label_sites
from verifier.learning.model import Model
from verifier.learning.state import Receipt
from verifier.space import Floats, Mask, Space


def updated(space: Space, data: DataSet, previous: Model | None) -> Model | None:
    """None if it is time for a new fit: many labels have come, one is a surprise, or an old one has changed."""
    if previous is None or (receipt := previous.state.receipt) is None or not (posterior := Posterior.behind(previous)):
        return None
    pinning, warm, labelled = previous.state.pinning, previous.state.warm, data.labels != 0
    assert pinning is not None and warm is not None
    count, fitted = int(labelled.sum()), receipt.fitted
    old = (np.arange(len(data)) < receipt.asked) & ~np.isin(np.arange(len(data)), receipt.unlabelled)
    allowed = min(Effort.update_growth * fitted, Effort.update_centres * most_centres(space.width, count))
    if not fitted < count <= fitted + allowed or _checksum(data, old) != receipt.checksum:
        return None
    if not (new := labelled & ~old).any():
        return previous
    unit, signs = space.to_unit(data.theta[new]), data.labels[new].astype(float)
    mean, variance, explained = posterior.at(unit)
    noise, flip_rate = posterior.prior.noise, warm.flip_rate
    if not flip_rate and (signs * mean < -Effort.update_surprise * np.sqrt(variance + noise)).any():
        return None

    covariance = posterior.prior.gram(unit) - explained.T @ explained
    sites = label_sites(signs, mean, variance, noise, flip_rate)
    for _ in range(Effort.update_sweeps):
        given = _about(sites, mean).condition(covariance)
        sites = sites.towards(label_sites(signs, mean + given.loo_mean, given.loo_variance, noise, flip_rate))
    kept = sites.precisions * variance >= min(NEGLIGIBLE, (sites.precisions * variance).max())
    change = _about(sites, mean).take(kept).condition(covariance[np.ix_(kept, kept)]).weights

    weights = np.pad(previous.weights, ((0, 0), (0, len(change))))
    precisions = np.concatenate([pinning.precisions, sites.precisions[kept]])
    of_old_centres = -posterior.weights_for(explained[:, kept] @ change)
    weights[0, precisions > 0] += pinning.factor * np.append(of_old_centres, change)
    state = replace(previous.state, receipt=_receipt(data, fitted), pinning=replace(pinning, precisions=precisions))
    centres, bias = np.vstack([previous.centres, unit[kept]]), posterior.prior.offset * float(weights.sum())
    return Model(centres, weights, previous.kernels, bias, state)


def updatable(model: Model, data: DataSet) -> Model:
    """A new fit to `data`, with what later rounds need to tell which labels it lacks."""
    count = int(np.count_nonzero(data.labels))
    return model if count < Effort.most_exact else model.with_state(receipt=_receipt(data, count))


def is_update(model: Model) -> bool:
    receipt = model.state.receipt
    return receipt is not None and receipt.asked - len(receipt.unlabelled) > receipt.fitted


def _receipt(data: DataSet, fitted: int) -> Receipt:
    return Receipt(fitted, len(data), np.flatnonzero(data.labels == 0).astype(float), _checksum(data, data.labels != 0))


def _checksum(data: DataSet, rows: Mask) -> int:
    return zlib.crc32(np.column_stack([data.theta[rows], data.labels[rows]]).astype("<f8").tobytes())


def _about(sites: Sites, mean: Floats) -> Sites:
    """As observations of the function less `mean`."""
    return Sites(sites.precisions, sites.shifts - sites.precisions * mean)
