"""Learning the safe set: arrays in, arrays out, no I/O.

method = make_method("auto", space)
model = method.fit(data, previous=None)
theta = method.propose(model, data, 10, rng)
"""

from verifier.learning.auto.update import is_update
from verifier.learning.classic import ClassicSettings
from verifier.learning.data_set import DataSet
from verifier.learning.designs import default_initial, initial_design
from verifier.learning.method import Method, make_method
from verifier.learning.model import Model

__all__ = [
    "ClassicSettings",
    "DataSet",
    "Method",
    "Model",
    "default_initial",
    "initial_design",
    "is_update",
    "make_method",
]
