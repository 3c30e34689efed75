"""Picks the runner that suits an oracle and the user's options."""

from contextlib import AbstractContextManager, closing

from oracle_adapters.support.running.pool import PoolRunner
from oracle_adapters.support.running.runner import InlineRunner, Runner, RunOptions
from oracle_adapters.support.running.sandbox import SandboxProxy


def choose_runner(oracle: object, options: RunOptions) -> AbstractContextManager[Runner]:
    if options.executor is not None:
        from oracle_adapters.support.running.executor import ExecutorRunner

        return closing(ExecutorRunner(oracle, options))
    if isinstance(oracle, SandboxProxy):
        return closing(PoolRunner(oracle.sandboxes(options.workers), options))
    if options.workers == 1 and options.timeout is None:
        return closing(InlineRunner(oracle))
    return closing(PoolRunner.of(oracle, options))
