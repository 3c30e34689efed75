"""A parameter's probability distribution, as plain data that a log can keep."""

from dataclasses import dataclass, field
from typing import Any

from oracle_adapters.core.errors import InputError


@dataclass(frozen=True)
class Distribution:
    """`scipy.stats.<name>(*args, **keywords)`, truncated to the parameter's range."""

    name: str
    args: tuple[float, ...] = ()
    keywords: dict[str, float] = field(default_factory=dict, hash=False)
    outside: float = 0.0
    """The probability of a value past those ends of the range that safeset set, as the user gave none."""

    def frozen(self) -> Any:
        from scipy import stats

        family = getattr(stats, self.name, None)
        if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
            raise InputError(f'"{self.name}" is not one of the named distributions of scipy.stats.')
        return family(*self.args, **self.keywords)
