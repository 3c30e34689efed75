"""One BLAS thread: the cores belong to the simulations, and a sum must not depend on how it was split."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import scipy.linalg  # noqa: F401 - it brings a BLAS of its own, and a controller sees only those that are loaded
from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread in a block, or in a function when used as `@one_thread()`."""
    with _controller().limit(limits=1, user_api="blas"):
        yield
