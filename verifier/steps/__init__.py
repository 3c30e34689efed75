"""What a run does next, as a pure function of its log.

The loop appends each step; a resumed run simply carries on; and a replay derives each step again and compares it.
"""

from verifier.audit.chain import Entry
from verifier.audit.log import Log
from verifier.steps.assessing import Assessor
from verifier.steps.learning import learning_step


class Steps:
    def __init__(self, log: Log) -> None:
        self._log = log
        self._assessor = Assessor(log)

    def next(self) -> Entry | None:
        """The next record, once no query is pending. None when the run is done."""
        if self._log.history.result is not None:
            return None
        return learning_step(self._log) or self._assessor.step()
