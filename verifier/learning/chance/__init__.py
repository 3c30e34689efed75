"""The map of a probability level: where a run violates with at most a given chance.

A run's margin at the design x is the least, over the parts k of the requirement, of m_k(x, u) + s_k(x)·e_k. Here u are
the uncertain parameters, m_k is a Gaussian process, s_k the size of the simulator's own noise, and e the noise itself,
whose law is that of the residuals. A design is safe where the level's quantile of that margin is not negative.

`margins.py` fits m, and `noise.py` and `law.py` fit s and e. `quantiles.py` integrates over u and e. `strategy.py`
makes the map, and chooses runs.
"""

from verifier.learning.chance.failure_chance import FailureChance
from verifier.learning.chance.strategy import Chance

__all__ = ["Chance", "FailureChance"]
