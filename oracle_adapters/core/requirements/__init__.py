"""Requirements in metric temporal logic, judged on sampled traces."""

from oracle_adapters.core.requirements.expression import Expression
from oracle_adapters.core.requirements.requirement import Requirement, as_requirement

__all__ = ["Expression", "Requirement", "as_requirement"]
