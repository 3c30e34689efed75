"""Says which trial simulation is running, once the trials have been silent for a few seconds."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

SILENCE = 2.0

_logger = logging.getLogger(__name__)


class TrialProgress:
    def __init__(self) -> None:
        self._began = self._spoke = time.monotonic()

    @contextmanager
    def during(self, doing: Callable[[], str]) -> Iterator[None]:
        done = threading.Event()

        def speak() -> None:
            while not done.wait(max(0, self._spoke + self._pause() - time.monotonic())):
                self._spoke = time.monotonic()
                _logger.info("Trials, %.0f s so far: %s.", self._spoke - self._began, doing())

        speaker = threading.Thread(target=speak, daemon=True)
        speaker.start()
        try:
            yield
        finally:
            done.set()
            speaker.join()

    def _pause(self) -> float:
        return SILENCE if self._spoke == self._began else max(2 * SILENCE, (self._spoke - self._began) / 4)
