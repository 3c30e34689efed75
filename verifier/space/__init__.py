"""The parameter space: its domain, its encoding in the unit cube where learning happens, and its measure."""

from verifier.space.arrays import Floats, Labels, Mask
from verifier.space.domain import Space
from verifier.space.measure import Correlation
from verifier.space.uncertain import Uncertain

__all__ = ["Correlation", "Floats", "Labels", "Mask", "Space", "Uncertain"]
