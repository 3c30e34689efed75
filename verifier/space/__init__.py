"""The parameter space: its domain, its encoding in the unit cube where learning happens, and its measure."""

from oracle_adapters.core.parameter import Floats, Labels, Mask, Rows
from verifier.space.measure import Correlation
from verifier.space.space import Space
from verifier.space.uncertain import Uncertain

__all__ = ["Correlation", "Floats", "Labels", "Mask", "Rows", "Space", "Uncertain"]
