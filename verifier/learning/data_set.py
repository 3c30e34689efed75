"""What the oracle has said so far."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from verifier.space import Floats, Labels, Mask


@dataclass(frozen=True, eq=False, init=False)
class DataSet:
    """Every learning query, in the order asked.

    `theta` is in users' units. A label of 0 marks a point that was asked but has no verdict, and a robustness of NaN
    one that has none. Where the two disagree in sign, the label wins.

    `parts` has a column of margins for each part of the requirement, if they are known. The robustness is their least.
    """

    theta: Floats
    labels: Labels
    robustness: Floats
    parts: Floats

    def __init__(self, theta: Floats, labels: Labels, robustness: Floats, parts: Floats | None = None) -> None:
        parts = np.empty((len(labels), 0)) if parts is None else parts
        vars(self).update(theta=theta, labels=labels, robustness=robustness, parts=parts)

    def __len__(self) -> int:
        return len(self.labels)

    def __add__(self, other: "DataSet") -> "DataSet":
        parts = np.full((len(self) + len(other), max(self.parts.shape[1], other.parts.shape[1])), np.nan)
        parts[: len(self), : self.parts.shape[1]], parts[len(self) :, : other.parts.shape[1]] = self.parts, other.parts
        theta, labels = np.concatenate([self.theta, other.theta]), np.concatenate([self.labels, other.labels])
        return DataSet(theta, labels, np.concatenate([self.robustness, other.robustness]), parts)

    def take(self, rows: Mask | NDArray[np.intp] | slice) -> "DataSet":
        return DataSet(self.theta[rows], self.labels[rows], self.robustness[rows], self.parts[rows])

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
