"""The FMUs of a study, with whatever a system's description says of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.fmu.model.archive import Archive
from oracle_adapters.fmu.model.catalogue import Catalogue
from oracle_adapters.fmu.model.description import Description
from oracle_adapters.fmu.model.unit import Linear

MAX_FMUS = 100


@dataclass(frozen=True)
class Link:
    source: str
    target: str
    change: Linear


@dataclass(frozen=True)
class System:
    archives: Mapping[str, Archive]
    members: Mapping[str, Description]
    """A lone FMU has the empty name."""
    files: Mapping[str, Path]
    """All that it was read from."""
    links: Sequence[Link] = ()
    values: Mapping[str, object] = field(default_factory=dict)
    """In place of the FMUs' start values. The study may set others."""
    step: float | None = None
    bound: frozenset[str] = frozenset()
    """The members that must keep their interface."""
    diagnostics: Sequence[Diagnostic] = ()

    def as_one(self) -> Description:
        """For listings: as if it were one FMU, whose connected inputs are hidden."""
        first = next(iter(self.members.values()))
        if "" in self.members:
            return first
        connected, variables = {link.target for link in self.links}, {}
        for slot in (slot for slot in Catalogue(self.members) if slot.name not in connected):
            value = self.values.get(slot.name, slot.variable.start)
            start = None if value is None else " ".join(map(str, value if isinstance(value, list) else [value]))
            reference = slot.variable.reference + (slot.member << 32)
            sizes = tuple(
                size if isinstance(size, int) else slot.name.removesuffix(slot.variable.name) + size
                for size in slot.variable.dimensions
            )
            variables[slot.name] = replace(
                slot.variable, name=slot.name, start=start, reference=reference, dimensions=sizes
            )
        file = next(iter(self.files))
        return replace(first, file=file, model_name=Path(file).stem, variables=variables, step=self.step or first.step)
