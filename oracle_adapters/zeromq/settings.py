"""Where the verifier meets its simulators, and on what terms."""

from dataclasses import dataclass, field

from oracle_adapters.core.requirements import Requirement
from oracle_adapters.support.external.command_line import CommandLine
from oracle_adapters.zeromq.endpoint import Endpoint
from oracle_adapters.zeromq.keys import Keys


@dataclass(frozen=True)
class BrokerSettings:
    requirement: Requirement | None
    command: CommandLine | None
    endpoint: Endpoint
    connect: tuple[Endpoint, ...]
    keys: Keys | None
    start_timeout: float
    token: str | None = field(repr=False)
    """None if the verifier is to make one."""

    def secrets(self) -> list[str]:
        return [*([self.token] if self.token else []), *(self.keys.secrets() if self.keys else [])]
