"""The FMUs of a study, with whatever a system's description says of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.units import Linear
from oracle_adapters.fmu.model.archive import Archive
from oracle_adapters.fmu.model.catalogue import Catalogue, SystemConnector
from oracle_adapters.fmu.model.description import Description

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
    connectors: Mapping[str, SystemConnector] = field(default_factory=dict)
    mapped: Mapping[str, str] = field(default_factory=dict)
    """The names in its parameter sets, each with the name that a mapping gives it."""

    def as_one(self) -> Description:
        """For listings: as if it were one FMU, with the system's connectors and without the inputs that are fed."""
        first = next(iter(self.members.values()))
        if "" in self.members:
            return first
        connected, variables = {link.target for link in self.links}, {}
        catalogue = Catalogue(self.members, self.connectors)
        for at, (name, connector) in enumerate(self.connectors.items(), 1):
            if not (slot := catalogue.find(name)) or (connector.fed_by and connector.kind != "output"):
                continue
            connected |= connector.targets.keys()
            starts = map(connector.reading.convert, slot.variable.start_numbers())
            variables[name] = replace(
                slot.variable,
                name=name,
                reference=-at,
                causality=connector.kind,
                start=" ".join(map(str, starts if connector.value is None else [connector.value])) or None,
                unit=catalogue.unit(slot).name,
                min=None,
                max=None,
            )
        for slot in (slot for slot in catalogue if slot.name not in connected):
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
