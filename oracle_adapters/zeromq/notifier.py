"""What the verifier tells the user about its workers."""

import logging
import math
import time
from collections.abc import Iterable
from dataclasses import replace

from oracle_adapters.support.external.report import Report
from oracle_adapters.support.running.process import redact

_logger = logging.getLogger(__name__)

_MOST_COMPLAINTS = 100


class Notifier:
    def __init__(self, secrets: Iterable[str] = ()) -> None:
        self.secrets = list(secrets)
        self._complaints: set[str] = set()
        self._alone_since: float | None = None

    def clean(self, text: str) -> str:
        """For anything that a worker had a hand in."""
        return redact(text, self.secrets)

    def clean_report(self, report: Report) -> Report:
        said = tuple(
            replace(each, kind=self.clean(each.kind), text=self.clean(each.text)) for each in report.diagnostics
        )
        return replace(report, error=report.error and self.clean(report.error), diagnostics=said)

    def complain(self, text: str, gist: str = "") -> None:
        """Say each text, or each `gist`, once, so that workers in a loop cannot flood the terminal."""
        if (gist or text) not in self._complaints and len(self._complaints) < _MOST_COMPLAINTS:
            self._complaints.add(gist or text)
            _logger.warning(self.clean(text))

    def waiting(self, alone: bool, text: str, after: float = 1) -> None:
        """Say `text` once in each stretch in which there is work but nobody to do it."""
        if not alone:
            self._alone_since = None
        elif self._alone_since is None:
            self._alone_since = time.monotonic()
        elif time.monotonic() - self._alone_since > after:
            self._alone_since = math.inf
            _logger.warning(text)
