"""The one rule for rounding: two numbers are the same if they differ by no more than their precision, times their size.

The size of a sum is that of its terms, as they carry the error. The precision depends on who computed the number.
"""

from typing import Any

import numpy as np

DOUBLE = 1e-14
"""The precision of safeset's own arithmetic, which leaves room for some dozens of operations."""
SINGLE = 2 * float(np.finfo(np.float32).eps)
"""The precision of a simulator's times. Many are single floats, and neither text nor JSON shows that they were."""

_SHARE_OF_A_STEP = 0.1


def time_slack(moment: Any, time: Any) -> Any:
    """How far a sample of the axis `time` may lie from `moment` and count as there. It is far less than a step."""
    step = (time[-1] - time[0]) / (len(time) - 1) if time[-1] > time[0] else 1.0
    return np.minimum(SINGLE * np.abs(moment), _SHARE_OF_A_STEP * step)


def without_noise(numbers: Any, size: Any) -> Any:
    """The decimals that computed numbers stand for: 0.7, and not 0.7000000000000001."""
    with np.errstate(all="ignore"):
        digits = -np.ceil(np.log10(DOUBLE * size))
        # Only whole powers of ten are exact.
        up, down = 10.0 ** np.maximum(digits, 0), 10.0 ** np.maximum(-digits, 0)
        rounded = np.rint(numbers * up / down) * down / up
    return np.where(np.isfinite(rounded), rounded, numbers)
