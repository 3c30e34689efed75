"""How a batch is shared between the search for a rare class, the boundary and the gaps."""

import math
from functools import partial
from typing import ClassVar

import numpy as np
from scipy.special import ndtr

from verifier.learning.auto.exploration import Exploration, concern_at
from verifier.learning.auto.fitting import fit_model
from verifier.learning.auto.lookahead import LookAhead, look_aheads
from verifier.learning.auto.parts import with_parts
from verifier.learning.auto.regions import split_by_region
from verifier.learning.auto.search import Search
from verifier.learning.auto.signal_search import promising_signals, with_signal_surrogate
from verifier.learning.auto.surrogate import Surrogate, with_surrogate
from verifier.learning.auto.tuning import Batching, Flips, SignalSearching
from verifier.learning.auto.update import is_update, updatable, updated
from verifier.learning.batch import Batch, quota_of
from verifier.learning.belief import Belief
from verifier.learning.data_set import DataSet
from verifier.learning.designs import sobol
from verifier.learning.distances import answerable, farthest_points, squared_gaps
from verifier.learning.evolution import clouds
from verifier.learning.gp.posterior import Posterior
from verifier.learning.margins import as_one_part
from verifier.learning.model import Model
from verifier.learning.scaling import on_own_scales
from verifier.learning.signals import Waveforms
from verifier.learning.threads import one_thread
from verifier.space import Floats, Space


class Auto:
    revision: ClassVar[int] = 6

    def __init__(self, space: Space) -> None:
        self._space = space

    @one_thread()
    def fit(self, data: DataSet, previous: Model | None) -> Model:
        data, last = on_own_scales(data), previous and (previous.whole or previous)
        whole = self._fit_whole(data, last)
        if signals := _share_of_signals(self._space, data):
            whole = with_signal_surrogate(whole, self._space, data, last)
        if signals < 1 and not is_update(whole):
            whole = with_surrogate(whole, self._space, data, last)
        if data.parts.shape[1] < 2:
            if (regions := split_by_region(self._space, data, whole)) is not None:
                return with_parts(whole, self._space, regions, previous, None)
            data = as_one_part(data)
        return with_parts(whole, self._space, data, previous, self._fit_whole)

    def _fit_whole(self, data: DataSet, previous: Model | None) -> Model:
        if not (known := data.labelled()).has_both_classes:
            return Model.of_one_class(self._space.to_unit(known.theta), known.labels)
        return updated(self._space, data, previous) or updatable(fit_model(self._space, known, previous), data)

    @one_thread()
    def propose(self, model: Model, data: DataSet, size: int, rng: np.random.Generator) -> Floats:
        return _Round(self._space, model, on_own_scales(data), size, rng).batch()


class _Round:
    """The choice of one batch."""

    def __init__(self, space: Space, model: Model, data: DataSet, size: int, rng: np.random.Generator) -> None:
        self._space, self._data, self._size, self._rng = space, data, size, rng
        self._model, self._whole = model, model.whole or model
        self._batch, self._asked = Batch(space, data.theta, size), space.to_unit(data.theta)
        labelled = data.labels != 0
        self._open_to = partial(answerable, labelled=self._asked[labelled], unlabelled=self._asked[~labelled])
        self._pool = space.scatter(sobol(Batching.pool, space.dimension, rng), edges=True)

    def batch(self) -> Floats:
        if self._data.has_both_classes and (belief := Belief.of(self._model)):
            self._map(belief)
        else:
            if signals := _share_of_signals(self._space, self._data):
                self._search_signals(signals)
            searched = self._search(Batching.while_unmapped[0], rare=True)
            gaps = Exploration(self._pool, np.vstack([self._asked, searched]), self._open_to(self._pool))
            while self._batch.missing > 0 and gaps.gain > 0:
                self._take(gaps)
        return self._batch.completed(self._rng)

    def _map(self, belief: Belief) -> None:
        data, pool, warm = self._data, self._pool, self._model.state.warm
        targets, targets_z, (searching, exploring) = pool, belief.z_scores(pool), Batching.while_common
        z, flipped = targets_z.min(axis=0), bool(warm and warm.flip_rate)
        if rare := bool(np.mean(data.rarer_label * z > 0) < Batching.rare and not flipped):
            # The pool would all but miss the boundary, whose errors count by the size of the class and not of the box.
            targets_z = belief.z_scores(targets := self._round_the_rarer_class())
            mapped = _is_mapped(data.rarer_label * targets_z.min(axis=0))
            searching, exploring = Batching.once_mapped if mapped else Batching.while_unmapped
        searched = self._search(searching, rare=rare)
        gaps = Exploration(pool, np.vstack([self._asked, searched]), self._open_to(pool) * concern_at(pool, z > 0))
        boundaries = look_aheads(belief, self._space, targets, targets_z, self._open_to, self._size, self._rng)
        if flipped:
            self._batch.extend(self._rechecks(belief.posteriors[-1])[: math.ceil(self._size / 4)])
        discount = Batching.discount_with_parts if len(belief.models) > 1 and not rare else 1
        # Round a rare class the search stays mostly near what it has found, and is no stand-in for the gaps.
        self._fill(boundaries, gaps, exploring, 0 if rare else len(searched), discount)

    def _round_the_rarer_class(self) -> Floats:
        found = self._asked[self._data.labels == self._data.rarer_label]
        centres = found[farthest_points(found, Batching.rare_centres)]
        return self._space.snap(clouds(centres, Batching.pool // len(centres), self._rng))

    def _fill(
        self, boundaries: list[LookAhead], gaps: Exploration, exploring: float, explored: int, discount: float
    ) -> None:
        """Fill the batch from the boundary or the gaps, whichever gains more, within the limits on exploring."""
        batch = self._batch
        least, most = (quota_of(share, len(self._data), self._size) for share in (exploring, Batching.most_exploring))
        while batch.missing > 0:
            boundary = max(boundaries, key=lambda each: each.gain)
            if not (boundary.gain > 0 or gaps.gain > 0):
                break
            worth = gaps.gain * (1 if explored < most else Batching.settled) / discount
            if gaps.gain > 0 and (batch.missing <= least - explored or worth >= boundary.gain):
                explored += self._take(gaps)
            else:
                gaps.cover(boundary.best)
                self._take(boundary)

    def _search(self, share: float, *, rare: bool) -> Floats:
        """Start the batch with points that follow the robustness. Returns them, in the unit cube."""
        space, data, asked = self._space, self._data, self._asked
        idle = not self._batch.missing or (is_update(self._whole) and not rare)
        if idle or (surrogate := Surrogate.of(space, data, self._whole)) is None:
            return space.to_unit(self._batch.theta)
        if not surrogate.heights.crossed:
            # A robustness that has stopped falling may be leading nowhere, so the gaps get more and more.
            stalled = len(data) - max(surrogate.heights.last_progress, Batching.settling_in)
            ramps = Batching.least_searching, Batching.most_searching
            least, most = (float(np.interp(space.dimension, *ramp)) for ramp in ramps)
            share = max(most * (Batching.patience / max(stalled, Batching.patience)) ** 2, least)
        if quota := min(quota_of(share * surrogate.trust, len(data), self._size), self._batch.missing):
            silent = (data.labels == 0) | np.isnan(data.robustness)
            open_to = partial(answerable, labelled=asked[~silent], unlabelled=asked[silent & (data.labels <= 0)])
            search = Search(surrogate, space, self._pool, open_to, self._rng, rare=rare)
            while quota and search.gain > 0:
                quota -= self._take(search)
        return space.to_unit(self._batch.theta)

    def _search_signals(self, share: float) -> None:
        """Fill so much of the batch with signals."""
        space, data, batch, rng = self._space, self._data, self._batch, self._rng
        flat = self._whole.state.signals is None
        unscreened = share * (SignalSearching.unscreened_if_flat if flat else SignalSearching.unscreened)
        batch.extend(
            space.encoding.from_unit(Waveforms(space).random(quota_of(unscreened, len(data), self._size), rng))
        )
        left = self._size - quota_of(share, len(data), self._size)
        for point in promising_signals(space, data, self._whole, self._open_to, rng):
            if batch.missing <= left:
                break
            batch.add(point)

    def _take(self, source: Exploration | LookAhead | Search) -> bool:
        if is_new := self._batch.add(self._space.from_unit(source.best)):
            source.accept()
        else:
            source.reject()
        return is_new

    def _rechecks(self, posterior: Posterior) -> Floats:
        """A point beside each unsafe label that the model took for noise, unless one is there already."""
        asked, unsafe = self._asked, np.flatnonzero(self._data.labels < 0)[-Flips.recent :]
        mean, variance, _ = posterior.at(asked[unsafe])
        stride = np.maximum(Flips.recheck_step / np.sqrt(self._space.dimension), self._space.strides)
        points = [
            np.clip(asked[row] + stride * self._rng.choice([-1, 1], len(stride)), 0, 1)
            for row in unsafe[mean > Flips.surprise * np.sqrt(variance + posterior.prior.noise)]
            if squared_gaps(asked[row : row + 1], np.delete(asked, row, axis=0))[0] > 1.1 * stride @ stride
        ]
        return self._space.from_unit(np.reshape(points, (-1, len(stride))))


def _share_of_signals(space: Space, data: DataSet) -> float:
    """Until a violation is found, signals get as large a share of a batch as they have of the parameters."""
    return 0.0 if (data.labels < 0).any() else Waveforms(space).share


def _is_mapped(z: Floats) -> bool:
    """The expected error is small beside the class that lies where z is positive."""
    return bool(ndtr(-np.abs(z)).sum() < Batching.mapped * ndtr(z).sum())
