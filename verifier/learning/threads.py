"""One BLAS thread: the cores belong to the simulations, and a sum must not depend on how it was split."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Any


@cache
def _controller() -> Any:
    # SciPy brings a BLAS of its own, and a controller sees only the libraries that were loaded before it.
    import_module("scipy.linalg")
    return import_module("threadpoolctl").ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread in a block, or in a function when used as `@one_thread()`."""
    with _controller().limit(limits=1, user_api="blas"):
        yield
