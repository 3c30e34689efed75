"""kind = "command": a program that runs once for each query."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from oracle_adapters.command.oracle import CommandOracle
from oracle_adapters.command.printout import Returns, as_failure_texts
from oracle_adapters.core.errors import InputError
from oracle_adapters.support.external.command_line import as_words
from verifier.study.kinds.base import Context, SimulatorSection


class CommandSection(SimulatorSection):
    command: Annotated[tuple[str, ...], BeforeValidator(as_words)]
    returns: Returns | None = None
    axis: str | None = None
    units: dict[str, str] | None = None
    reader: str | None = None
    placeholder: str = "{name}"
    templates: dict[str, str] = Field(default_factory=dict)
    output: str | None = None
    fails_if: Annotated[tuple[str, ...], BeforeValidator(as_failure_texts)] = ()

    def open(self, context: Context) -> CommandOracle:
        needs_a_trace = context.requirement is not None or context.preview
        if self.returns == "trace" and not needs_a_trace:
            raise InputError("the program gives traces, so the study needs a requirement above its first table.")
        if self.returns not in (None, "trace") and needs_a_trace:
            raise InputError(
                f'a requirement or a preview needs a trace or values, so leave out returns = "{self.returns}".'
            )
        for name in self.templates.values():
            context.file(name, "oracle.templates")
        settings = self.settings(context, "returns")
        returns = "trace" if needs_a_trace else self.returns
        return CommandOracle(requirement=context.requirement, folder=context.folder, returns=returns, **settings)
