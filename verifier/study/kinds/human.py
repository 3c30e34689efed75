"""kind = "human": a person judges each case."""

from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import Field

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.parameter import Parameter
from oracle_adapters.human.oracle import QUESTION, HumanOracle
from verifier.settings.schema import Whole
from verifier.study.kinds import parse_oracle
from verifier.study.kinds.base import Context, OracleSection, Seconds


class HumanSection(OracleSection):
    question: str | None = None
    answers: Any = None
    interface: Literal["browser", "terminal", "spreadsheet"] = "browser"
    preview: Any = None
    signals: tuple[str, ...] = ()
    labeller: str | None = None
    host: str = "127.0.0.1"
    port: Annotated[Whole, Field(ge=0, lt=2**16)] = 0
    hold: Seconds = 300
    decimal: Literal[".", ","] | None = None

    def control_points(self) -> list[Parameter]:
        return [] if self.preview is None else self._preview_table().control_points()

    def open(self, context: Context) -> Oracle:
        if context.preview:
            raise InputError("oracle.preview must be a simulator, not a person.")
        if self.timeout is not None:
            raise InputError("oracle.timeout does not apply to a person. `hold` says how long a case may stay open.")
        settings = self.model_dump(exclude={*OracleSection.model_fields, "question", "preview"})
        return HumanOracle(self.question or _question(context), preview=self._preview(context), **settings)

    def _preview(self, context: Context) -> Oracle | None:
        if self.preview is None:
            return None
        return self._preview_table().open(replace(context, preview=True))

    def _preview_table(self) -> OracleSection:
        values = {"kind": "python", "target": self.preview} if isinstance(self.preview, str) else self.preview
        return parse_oracle(values, "oracle", "preview")


def _question(context: Context) -> str:
    if context.requirement is None:
        return QUESTION
    source = context.requirement.source
    return f"Safe means: {source if isinstance(source, str) else '; '.join(source.values())}. {QUESTION}"
