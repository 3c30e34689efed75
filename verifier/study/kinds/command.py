"""kind = "command": a program that runs once for each query."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from oracle_adapters.command.line import CommandLine, as_words
from oracle_adapters.command.oracle import CommandOracle
from oracle_adapters.command.printout import Returns
from oracle_adapters.errors import InputError
from verifier.study.kinds.base import Context, OracleTable


class CommandTable(OracleTable):
    command: Annotated[tuple[str, ...], BeforeValidator(as_words)]
    returns: Returns | None = None
    files: list[str] = Field(default_factory=list)

    def open(self, context: Context) -> CommandOracle:
        needs_a_trace = context.requirement is not None or context.preview
        if self.returns == "trace" and not needs_a_trace:
            raise InputError("the program gives traces, so the study needs a requirement above its first table.")
        if self.returns not in (None, "trace") and needs_a_trace:
            raise InputError(f'a requirement or a preview needs a trace, so leave out returns = "{self.returns}".')
        return CommandOracle(
            CommandLine(self.command, context.folder),
            self.returns or ("trace" if needs_a_trace else "label"),
            context.requirement,
            {name: context.file(name, "oracle.files") for name in self.files},
            self.timeout,
        )
