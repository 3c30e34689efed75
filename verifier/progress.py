"""A progress bar with the time left. A notebook gets one line that is written over, and a file a line now and then."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from verifier.wording import percent

_SECONDS_BETWEEN_LINES, _SECONDS_IN_A_NOTEBOOK = 10, 0.25


def duration(seconds: float) -> str:
    for limit, size, unit in ((0.9995, 0.001, "ms"), (99.5, 1, "s"), (5970, 60, "min"), (172_800, 3600, "h")):
        if seconds < limit:
            return f"{float(f'{seconds / size:.2g}'):g} {unit}"
    return f"{seconds / 86_400:.0f} days"


def is_watched() -> bool:
    """Someone sees stderr, in a terminal or a notebook."""
    return bool(sys.stderr and sys.stderr.isatty()) or Console().is_jupyter


@contextmanager
def progress_bar(enabled: bool = True) -> Iterator[Callable[..., None]]:
    """Yields `update(done, total, error=None)`."""
    columns = TextColumn("Queries"), BarColumn(), MofNCompleteColumn(), TextColumn("{task.description}")
    bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task("", total=None)
    first: tuple[float, int] | None = None
    in_notebook = bar.console.is_jupyter
    last_line, pause = time.monotonic(), _SECONDS_IN_A_NOTEBOOK if in_notebook else _SECONDS_BETWEEN_LINES

    def say(line: str) -> None:
        sys.stderr.write(f"\r{line:80}\r" if in_notebook else f"{line}\n")
        sys.stderr.flush()

    def update(done: int, total: int, error: float | None = None) -> None:
        nonlocal first, last_line
        now = time.monotonic()
        first = first or (now, done)
        parts = [] if error is None else [f"estimated error {percent(error)}"]
        if done > first[1]:
            parts.append(f"about {duration(max(1, (now - first[0]) / (done - first[1]) * (total - done)))} left")
        left = ", ".join(parts)
        bar.update(task, completed=done, total=total, description=left)
        if enabled and not bar.live.is_started and now - last_line > pause:
            say(f"{done} of {total} queries{left and ', '}{left}")
            last_line = now

    with ExitStack() as stack:
        if enabled and in_notebook:
            stack.callback(say, "")
        elif enabled and sys.stderr.isatty():
            stack.enter_context(bar)
        yield update
