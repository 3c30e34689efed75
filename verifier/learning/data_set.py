"""What the oracle has said so far."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from verifier.space import Floats, Labels, Mask, Rows


@dataclass(frozen=True, eq=False)
class DataSet:
    """Every learning query, in the order asked.

    `theta` is in users' units. A label of 0 marks a point that was asked but has no verdict, and a robustness of NaN
    one that has none. Where the two disagree in sign, the label wins.

    `parts` has a column of margins for each part of the requirement, if they are known. The robustness is their least.
    `uncertain` has the values that chance gave each query, and `values` the plain numbers that came back, by name.
    `stands_in` marks the rows that are no queries, but what a related model lets one expect there.
    """

    theta: Floats
    labels: Labels
    robustness: Floats
    parts: Floats = field(default_factory=lambda: np.empty(0))
    uncertain: Floats = field(default_factory=lambda: np.empty(0))
    values: Mapping[str, Floats] = field(default_factory=dict)
    stands_in: Mask = field(default_factory=lambda: np.empty(0, dtype=bool))

    def __post_init__(self) -> None:
        for name in ("parts", "uncertain"):
            if getattr(self, name).ndim == 1:  # none were given
                object.__setattr__(self, name, np.empty((len(self), 0)))
        if len(self.stands_in) != len(self):
            object.__setattr__(self, "stands_in", np.zeros(len(self), dtype=bool))

    def __len__(self) -> int:
        return len(self.labels)

    def __add__(self, other: "DataSet") -> "DataSet":
        """Without `uncertain`."""
        parts = np.full((len(self) + len(other), max(self.parts.shape[1], other.parts.shape[1])), np.nan)
        parts[: len(self), : self.parts.shape[1]], parts[len(self) :, : other.parts.shape[1]] = self.parts, other.parts
        theta, labels = np.concatenate([self.theta, other.theta]), np.concatenate([self.labels, other.labels])
        values = {
            name: np.concatenate([each.values.get(name, np.full(len(each), np.nan)) for each in (self, other)])
            for name in {**self.values, **other.values}
        }
        robustness, stands_in = np.r_[self.robustness, other.robustness], np.r_[self.stands_in, other.stands_in]
        return DataSet(theta, labels, robustness, parts, values=values, stands_in=stands_in)

    def take(self, rows: Mask | Rows | slice) -> "DataSet":
        theta, labels, robustness, parts = self.theta[rows], self.labels[rows], self.robustness[rows], self.parts[rows]
        values = {name: column[rows] for name, column in self.values.items()}
        return DataSet(theta, labels, robustness, parts, self.uncertain[rows], values, self.stands_in[rows])

    def judged_by(self, margins: Floats) -> "DataSet":
        """The same points, with these as their robustness, and the labels that follow."""
        return DataSet(self.theta, np.where(margins < 0, -1, 1).astype(np.int8), margins)

    def labelled(self) -> "DataSet":
        return self.take(self.labels != 0)

    @property
    def agrees(self) -> Mask:
        """Which queries have a robustness that is not at odds with their label."""
        return np.asarray(np.sign(self.robustness) * self.labels >= 0)

    @property
    def has_both_classes(self) -> bool:
        return bool((self.labels > 0).any() and (self.labels < 0).any())

    @property
    def rarer_label(self) -> int:
        """That of the class with fewer points, which may be none. Unsafe in a tie."""
        return -1 if self.labels.sum(dtype=int) >= 0 else 1
