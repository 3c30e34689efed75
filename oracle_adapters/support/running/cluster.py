"""Dask as the executor. It is an optional extra, so this module is imported only when it is needed.

The scheduler must answer within 30 s. A run that ends leaves the cluster running, and ends its children. If the run is
killed, workers end their idle children within 10 minutes, and the scheduler keeps its copy of the model until it is
restarted.
"""

import logging
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from typing import Any

from oracle_adapters.core.errors import InputError, OracleError
from oracle_adapters.support.running import executor_worker
from oracle_adapters.support.running.executor_worker import PickledOracle

_logger = logging.getLogger(__name__)

try:
    import distributed
    from distributed.cfexecutor import ClientExecutor
    from distributed.comm.addressing import get_address_host_port
except ImportError:
    raise InputError('a cluster needs Dask. Install it with: pip install "dask[distributed]"') from None

# Dask's client is largely without type annotations.
Client: Any = distributed.Client


@contextmanager
def connect(address: str) -> Iterator[Executor]:
    """An executor on the scheduler at `address`, which is left running."""
    try:
        get_address_host_port(address)
        client = Client(address, set_as_default=False)
    except (ValueError, TypeError, NotImplementedError) as error:
        raise InputError(
            f'--scheduler takes an address such as tcp://10.0.0.5:8786, but got "{address}": {error}'
        ) from None
    except OSError as error:
        raise OracleError(f"no Dask scheduler answers at {address}: {error}") from None
    try:
        yield client.get_executor()
    finally:
        # A client that is closed while it looks for a lost scheduler logs a traceback. The run has said what happened.
        logger = logging.getLogger("distributed.client")
        disabled, logger.disabled = logger.disabled, True
        with suppress(OSError):
            client.close(timeout=5)
        logger.disabled = disabled


def is_dask(executor: object) -> bool:
    return isinstance(executor, ClientExecutor | distributed.Client)


class Census:
    """Counts a cluster's threads, and says so when there are none, as the run then waits."""

    def __init__(self, executor: Any) -> None:
        self._client = executor._client
        self._last: int | None = None

    def threads(self) -> int:
        """How many jobs the cluster can run now. 0 if it does not say; the jobs will then tell what is wrong."""
        client = self._client
        if client.status != "running":
            return 0
        try:
            count = int(sum(client.sync(client.scheduler.ncores, callback_timeout=5).values()))
        except Exception:
            return 0
        if count == 0 and self._last != 0:
            news = "Waiting for a worker" if self._last is None else "No worker is left, so the run waits for another"
            _logger.warning(f"{news}. Start one:\n  dask worker {client.scheduler.address}")
        self._last = count
        return count


@contextmanager
def adopt(executor: Any, handle: executor_worker.OracleHandle, pickled: PickledOracle) -> Iterator[Executor]:
    """Have the scheduler hand the oracle to each worker once, also to those that join later."""
    client, settings = (executor._client, executor._kwargs) if isinstance(executor, ClientExecutor) else (executor, {})
    name = f"safeset-{handle.name}"
    try:
        try:
            client.register_plugin(_OraclePlugin(handle, pickled), name=name)
        except Exception as error:
            raise OracleError(
                f"the model could not be sent to the cluster, whose machines all need safeset installed: {error!r}"
            ) from None
        yield client.get_executor(**settings | {"pure": False})
    finally:
        if client.status == "running":
            with suppress(Exception):  # a worker that is dying just now has nothing left to clear away
                client.unregister_worker_plugin(name)


class _OraclePlugin(distributed.WorkerPlugin):
    def __init__(self, handle: executor_worker.OracleHandle, pickled: PickledOracle) -> None:
        self._handle, self._pickled = handle, pickled

    def setup(self, worker: object) -> None:
        executor_worker.receive(self._handle, self._pickled)

    def teardown(self, worker: object) -> None:
        executor_worker.release(self._handle.name)
