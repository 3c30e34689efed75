"""kind = "zeromq" and kind = "matlab": simulators in another process, language or machine."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import BeforeValidator, StrictBool, model_validator

from oracle_adapters.support.external.command_line import as_words
from oracle_adapters.zeromq.matlab import MatlabOracle
from oracle_adapters.zeromq.oracle import START_TIMEOUT, ZmqOracle
from oracle_adapters.zeromq.protocol import TOKEN_VARIABLE
from verifier.study.kinds.base import Context, Seconds, SimulatorSection


class WorkersSection(SimulatorSection):
    """The keys of every kind whose workers connect to the verifier."""

    command: Annotated[tuple[str, ...] | None, BeforeValidator(as_words)] = None
    endpoint: str | None = None
    keys: str | None = None
    insecure: StrictBool = False
    start_timeout: Seconds = START_TIMEOUT
    axis: str | None = None
    units: dict[str, str] | None = None

    @model_validator(mode="before")
    @classmethod
    def _no_token(cls, values: object) -> object:
        if isinstance(values, Mapping) and "token" in values:
            raise ValueError(f"a study is copied into the log, so it takes no token. Set {TOKEN_VARIABLE} instead.")
        return values


class ZeromqSection(WorkersSection):
    connect: Annotated[list[str] | None, BeforeValidator(lambda one: [one] if isinstance(one, str) else one)] = None

    def open(self, context: Context) -> ZmqOracle:
        oracle = ZmqOracle(context.requirement, folder=context.folder, **self.settings(context))
        oracle.prepare_for(context.parameters)
        return oracle


class MatlabSection(WorkersSection):
    target: str
    setup: str | None = None
    derive: str | None = None

    def open(self, context: Context) -> MatlabOracle:
        context.file(self.target, "oracle.target")
        oracle = MatlabOracle(requirement=context.requirement, folder=context.folder, **self.settings(context))
        oracle.prepare_for(context.parameters)
        return oracle
