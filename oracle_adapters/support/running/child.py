"""The far side of a Sandbox: load one oracle, then answer calls until the parent hangs up."""

import gc
import os
import pickle
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, BinaryIO

from oracle_adapters.core.errors import SafesetError, SimulationError
from oracle_adapters.support.running.runner import Method, explain


def main() -> None:
    packed = pickle.load(sys.stdin.buffer)
    requests, replies = _take_the_pipes()
    loaded: list[Any] = []
    # Collecting among the libraries, on import and at the exit, would take a third of a short life. The user's own
    # modules are never frozen: the files that they leave open would not be flushed.
    gc.freeze()
    _reply(replies, lambda: loaded.append(pickle.loads(packed)))
    gc.enable()
    with suppress(EOFError):
        while loaded:
            _reply(replies, partial(_call, loaded[0], *pickle.load(requests)))
    for oracle in loaded:
        oracle.close()


def _call(oracle: object, method: Method, arguments: Sequence[object]) -> object:
    return getattr(oracle, method)(*arguments) if isinstance(method, str) else method(oracle, *arguments)


def _take_the_pipes() -> tuple[BinaryIO, BinaryIO]:
    """Move the conversation off the standard streams, on which models print and prompt."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nothing = os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    if sys.platform != "win32":
        # A model's forked helper must not hold the pipe open after the model has died.
        os.register_at_fork(after_in_child=lambda: os.dup2(nothing, replies.fileno()))
    return requests, replies


def _reply(replies: BinaryIO, work: Callable[[], object]) -> None:
    try:
        reply = pickle.dumps((None, work()))
    except SafesetError as error:
        reply = pickle.dumps((error, None))
    except (Exception, SystemExit) as error:
        reply = pickle.dumps((SimulationError(explain(error)), None))
    replies.write(reply)
    replies.flush()
