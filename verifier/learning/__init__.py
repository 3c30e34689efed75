"""Learning the safe set: arrays in, arrays out, no I/O.

strategy = make_strategy("auto", space)
model = strategy.fit(evidence, previous=None)
theta = strategy.propose(model, evidence, 10, rng)
"""

from verifier.learning.classic import ClassicSettings
from verifier.learning.designs import default_initial, initial_design
from verifier.learning.evidence import Evidence
from verifier.learning.model import Model
from verifier.learning.strategy import Strategy, make_strategy

__all__ = ["ClassicSettings", "Evidence", "Model", "Strategy", "default_initial", "initial_design", "make_strategy"]
