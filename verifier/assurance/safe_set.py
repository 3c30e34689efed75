"""The result of a run as one object: the space, the map with its holes, the probabilities and the certified region."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from verifier.assurance.calibration import Calibration
from verifier.assurance.safe_map import Holes, SafeMap
from verifier.claims.population import Ranges
from verifier.learning import Model
from verifier.space import Floats, Mask, Space
from verifier.space.plain_data import space_data


@dataclass(frozen=True, eq=False)
class LevelSet:
    """The part of the map's safe side where a score exceeds `level`: the map's own, or else that of `ranking`."""

    frozen: SafeMap
    ranking: Model | None = None
    level: float = -np.inf

    def score(self, theta: Floats, scores: Floats | None = None) -> Floats:
        """It is -inf off the safe side. The map's `scores` at these points may be given, if they are at hand."""
        scores = self.frozen.score(theta) if scores is None else scores.copy()
        safe = scores > 0
        if self.ranking is not None:
            scores[safe] = self.ranking.decision(self.frozen.space.to_unit(theta[safe]))
        return np.where(safe, scores, -np.inf)

    def contain(self, theta: Floats, scores: Floats | None = None) -> Mask:
        return self.score(theta, scores) > self.level

    def is_cut_from(self, other: SafeMap) -> bool:
        """Whether the scores of that map are its own, but for known violations."""
        return self.frozen.model is other.model and self.frozen.threshold == other.threshold


Region = LevelSet | Ranges


def share_of(region: Region, frozen: SafeMap) -> float:
    """The region's share of the whole box."""
    if isinstance(region, LevelSet):
        return float(region.contain(*region.frozen.survey).mean())
    if not frozen.space.correlations:
        return float(frozen.space.measure.share_at_most(region.low[None], region.high[None])[0])
    return float(region.contain(frozen.survey[0]).mean())


@dataclass(frozen=True, eq=False)
class SafeSet:
    map: SafeMap
    calibration: Calibration
    region: Region | None = None
    as_tested: SafeMap | None = None
    """The map at the run's own cost of a false safe, whose holes are those of the region."""

    @property
    def space(self) -> Space:
        return self.map.space

    def p_safe(self, theta: Floats) -> Floats:
        return self.map.p_safe(theta, self.map.score(theta), self.calibration)

    def certified(self, theta: Floats, scores: Floats | None = None) -> Mask:
        """If the map's `scores` at these points are given, they are not computed again where the region needs them."""
        if (region := self.region) is None:
            return np.zeros(len(theta), dtype=bool)
        tested = self.as_tested or self.map
        if scores is not None and tested is self.map and isinstance(region, LevelSet) and region.is_cut_from(tested):
            inside = region.contain(theta, scores) & ~region.frozen.rules_out(theta)
        else:
            inside = region.contain(theta) & ~tested.rules_out(theta)
        return inside & self.space.contains(theta) & self.space.askable(theta)

    def to_data(self) -> dict[str, Any]:
        """JSON values, from which the report's script and the envelope decide as this object does."""
        return {
            "space": space_data(self.space),
            "model": model_data(self.map.model),
            "threshold": self.map.threshold,
            "calibration": asdict(self.calibration),
            "holes": _holes(self.map),
            "certified": self._region_data(),
        }

    @classmethod
    def from_data(cls, data: Mapping[str, Any], space: Space) -> "SafeSet":
        """The inverse of `to_data`."""
        whole = SafeMap(space, model_from_data(data["model"]), data["threshold"], np.empty((0, space.dimension)))

        def carved(holes: Sequence[Any]) -> SafeMap:
            low, high = np.reshape(holes, (-1, 2, space.dimension)).swapaxes(0, 1)
            return replace(whole, holes=Holes(low, high, 0.0))

        kept, calibration = carved(data["holes"]), Calibration(**data["calibration"])
        if (region := data["certified"]) is None:
            return cls(kept, calibration)
        if "box" in region:
            return cls(kept, calibration, Ranges(*np.array(region["box"])), carved(region["holes"]))
        ranking = model_from_data(region["ranking"]) if "ranking" in region else None
        levels = LevelSet(replace(whole, threshold=region["above"]), ranking, region.get("level", 0.0))
        return cls(kept, calibration, levels, carved(region["holes"]))

    def _region_data(self) -> dict[str, Any] | None:
        """Without a `box`, the region is where the model exceeds `above`, and the `ranking` exceeds `level`."""
        if (region := self.region) is None:
            return None
        holes = {"holes": _holes(self.as_tested or self.map)}
        if isinstance(region, Ranges):
            return holes | {"box": [region.low.tolist(), region.high.tolist()]}
        if region.ranking is None:
            return holes | {"above": region.frozen.threshold + max(region.level, 0)}
        return holes | {"above": region.frozen.threshold, "ranking": model_data(region.ranking), "level": region.level}


def model_data(model: Model) -> dict[str, Any]:
    arrays = replace(model.without_state(), parts=()).to_arrays()
    return {name: array.tolist() for name, array in arrays.items()} | {"parts": list(map(model_data, model.parts))}


def model_from_data(data: Mapping[str, Any]) -> Model:
    arrays = {name: np.array(values) for name, values in data.items() if name != "parts"}
    return replace(Model.from_arrays(arrays), parts=tuple(map(model_from_data, data["parts"])))


def _holes(safe_map: SafeMap) -> list[list[list[float]]]:
    """Each as its lower and upper ends. A known violation that needs no hole is one without width."""
    ends = [np.stack([safe_map.refuted, safe_map.refuted], axis=1)]
    if safe_map.holes:
        ends.append(np.stack([safe_map.holes.low, safe_map.holes.high], axis=1))
    return list(np.concatenate(ends).tolist())
