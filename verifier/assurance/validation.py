"""Error rates from uniform samples that the model never learned from."""

from typing import Any

from verifier.assurance.binomial import interval
from verifier.space import Mask

CONFIDENCE = 0.95


def measure(called_safe: Mask, found_safe: Mask) -> dict[str, Any]:
    """Each rate as a share of all samples, with its exact interval."""
    events = {
        "error": called_safe != found_safe,
        "false_safe": called_safe & ~found_safe,
        "false_unsafe": ~called_safe & found_safe,
        "safe_fraction": found_safe,
    }
    samples = len(found_safe)
    counts = {name: int(event.sum()) for name, event in events.items()}
    return {
        "samples": samples,
        **{name: count / samples for name, count in counts.items()},
        "confidence": CONFIDENCE,
        "intervals": {name: list(interval(count, samples, CONFIDENCE)) for name, count in counts.items()},
    }
