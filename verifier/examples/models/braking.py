"""A car that brakes for an obstacle, once its noisy range sensor has reported it twice running."""

from collections.abc import Mapping

import numpy as np

FRAME = 0.05
"""Seconds between two readings."""


def stop(theta: Mapping[str, float]) -> dict[str, float]:
    """The distance that is left when the car stands. It is negative after a collision."""
    rng = np.random.default_rng(int(theta["noise"]))
    gap, speed, running = theta["gap"], theta["speed"], 0
    while running < 2 and gap > 0:
        gap -= speed * FRAME
        echo = 3 - gap / 40 + rng.normal()  # weaker from afar
        running = running + 1 if echo > 0.8 else 0
    return {"clearance": gap - 0.2 * speed - speed**2 / (2 * 9.81 * theta["grip"])}
