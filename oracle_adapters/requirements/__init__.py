"""Requirements in metric temporal logic, judged on sampled traces.

Requirement("always[0, 40] abs(e1) <= 1").evaluate({"time": t, "e1": e1}).label
"""

from oracle_adapters.requirements.expression import Expression
from oracle_adapters.requirements.requirement import Requirement, as_requirement

__all__ = ["Expression", "Requirement", "as_requirement"]
