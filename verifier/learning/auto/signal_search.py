"""The search for a first violation among input signals: the shared evolution strategy, screened by a Gaussian process.

It starts from signals that hold a few levels in turn, each the minimum, the maximum or a random value. Each round then
breeds variants of the lowest queries, mostly by setting or shifting stretches of neighbouring control points, and adds
new signals. A Gaussian process on the time-smoothed inputs picks those with the greatest expected improvement. A tenth
of the batch is new signals chosen blindly, or half if there is no robustness. Where other parameters stand beside the
control points, the plain search takes their share of the batch.
"""

from collections.abc import Callable, Iterator

import numpy as np

from verifier.learning.auto.surrogate import Heights
from verifier.learning.auto.tuning import Searching, SignalSearching
from verifier.learning.data_set import DataSet
from verifier.learning.evolution import offspring
from verifier.learning.gp import Regression
from verifier.learning.gp.acquisition import Imagined, expected_improvement
from verifier.learning.model import Model
from verifier.learning.signals import Waveforms
from verifier.space import Floats, Space


def with_signal_surrogate(model: Model, space: Space, data: DataSet, previous: Model | None) -> Model:
    """The model, with the process's hyperparameters tuned a little further. Tuned in full, they would overfit."""
    if (heights := Heights.of(space, data)) is None:
        return model
    start = previous.state.signals if previous else None
    return model.with_state(signals=_regression(space, data, heights, start, SignalSearching.steps).hyperparameters)


def promising_signals(
    space: Space, data: DataSet, model: Model, answerable: Callable[[Floats], Floats], rng: np.random.Generator
) -> Iterator[Floats]:
    """Points in users' units, each chosen as if those before it had been asked. None if the robustness is flat."""
    if (heights := Heights.of(space, data)) is None:
        return
    signals, encoding = Waveforms(space), space.encoding
    lowest = heights.unit[np.argsort(heights.values, kind="stable")]
    parents = lowest[np.minimum(rng.geometric(SignalSearching.elitism, SignalSearching.parents), len(lowest)) - 1]
    new = space.snap(space.to_unit(encoding.from_unit(signals.random(SignalSearching.random, rng))))
    unit = np.vstack([offspring(space, parents, 2, lowest[: Searching.guides], rng), new])
    theta, open_to = space.from_unit(unit), answerable(unit)
    posterior = _regression(space, data, heights, model.state.signals, 0).posterior
    points = signals.blurred(encoding.to_unit(theta))
    imagined, floor = Imagined(posterior.prior, points, *posterior.at(points)), posterior.mean(posterior.centres).min()
    while (gains := open_to * expected_improvement(floor - imagined.mean, np.sqrt(imagined.variance))).max() > 0:
        yield theta[best := int(np.argmax(gains))]
        imagined.observe(best, noise=1e-6)
        open_to[best] = 0


def _regression(space: Space, data: DataSet, heights: Heights, start: Floats | None, steps: int) -> Regression:
    points = Waveforms(space).blurred(space.encoding.to_unit(data.theta[heights.rows]))
    widths = np.full(space.dimension, SignalSearching.width * np.sqrt(space.dimension))
    return Regression.fit(points, heights.values, noise="learned", widths=widths, start=start, steps=steps)
