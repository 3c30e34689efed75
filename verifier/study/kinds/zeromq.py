"""kind = "zeromq": simulators in another process, language or machine."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import BeforeValidator, Field, StrictBool, model_validator

from oracle_adapters.support.external.command_line import as_words
from oracle_adapters.zeromq.oracle import START_TIMEOUT, ZmqOracle
from oracle_adapters.zeromq.protocol import TOKEN_VARIABLE
from verifier.study.kinds.base import Context, Duration, OracleSection, Seconds


class ZeromqSection(OracleSection):
    command: Annotated[tuple[str, ...] | None, BeforeValidator(as_words)] = None
    endpoint: str | None = None
    connect: Annotated[list[str] | None, BeforeValidator(lambda one: [one] if isinstance(one, str) else one)] = None
    keys: str | None = None
    insecure: StrictBool = False
    files: list[str] = Field(default_factory=list)
    start_timeout: Seconds = START_TIMEOUT
    duration: Duration = None

    @model_validator(mode="before")
    @classmethod
    def _no_token(cls, values: object) -> object:
        if isinstance(values, Mapping) and "token" in values:
            raise ValueError(f"a study is copied into the log, so it takes no token. Set {TOKEN_VARIABLE} instead.")
        return values

    def open(self, context: Context) -> ZmqOracle:
        for name in self.files:
            context.file(name, "oracle.files")
        settings = self.model_dump(exclude={"kind", "workers", "on_failure"})
        oracle = ZmqOracle(context.requirement, folder=context.folder, **settings)
        oracle.prepare_for(context.parameters)
        return oracle
