"""Serves the labelling page for as long as a run lasts.

An asked case, a correction and a test of one's own are each a form, which stays until it is saved or closed, also
through a reload. The run waits for open forms before it ends, for up to `hold`. A key acts 0.4 s after it is pressed,
and only if no other has followed, so that words typed outside the comment field label nothing.

Undoing a correction restores the answer before it. A test of one's own that is taken back is logged as `dropped`, and
counts nowhere. A cookie keeps the labeller's name. The page loads nothing from elsewhere, and refuses other origins and
host names.
"""

import ipaddress
import logging
import os
import re
import secrets
import socket
import threading
import time
from collections.abc import Iterator, Sequence
from typing import Any

from waitress import wasyncore
from waitress.server import create_server

from oracle_adapters.core.errors import InputError, OracleError
from oracle_adapters.human.case_queue import CaseQueue
from oracle_adapters.human.instructions import Instructions
from oracle_adapters.human.previews import Previews
from oracle_adapters.human.web import make_app
from oracle_adapters.support.running.process import TOKEN_VARIABLE
from oracle_adapters.support.running.runner import Answer, Job, Runner, RunOptions

_logger = logging.getLogger(__name__)

_LOOPBACK_NAMES = ("localhost", "127.0.0.1", "::1")
_THREADS = 32
_MAX_MESSAGE = 64 * 1024


class BrowserRunner(Runner):
    def __init__(
        self, instructions: Instructions, previews: Previews, options: RunOptions, host: str, port: int, hold: float
    ) -> None:
        secret = os.environ.get(TOKEN_VARIABLE) or secrets.token_urlsafe(16)
        if not re.fullmatch(r"[A-Za-z0-9_-]+", secret):
            raise InputError(
                f"{TOKEN_VARIABLE} goes into the page's address, so it takes only letters, digits, - and _."
            )
        listener = _listen(host, port)
        address, port = listener.getsockname()[:2]
        local = ipaddress.ip_address(address).is_loopback
        self._cases = CaseQueue(instructions, options, previews, hold)
        self._sockets: dict[int, Any] = {}
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # a page that waits its turn is no news
        app = make_app(instructions, self._cases, previews, secret, {host.lower(), address, *_LOOPBACK_NAMES})
        self._server: Any = create_server(
            app, self._sockets, sockets=[listener], threads=_THREADS, max_request_body_size=_MAX_MESSAGE
        )
        self._thread = threading.Thread(target=self._server.run, name="safeset-page", daemon=True)
        if not local:
            _logger.warning("Warning: the page is plain HTTP. Whoever can watch this network can read its secret.")
        name = f"[{host}]" if ":" in host else host
        self._invitation = f"Label the cases at this address:\n  http://{name}:{port}/{secret}/"

    def answer(self, jobs: Sequence[Job]) -> Iterator[Answer]:
        self._cases.offer(jobs)
        self._serve()
        if self._invitation:
            _logger.warning(self._invitation)
            self._invitation = ""
        return self._cases.gather()

    def settle(self) -> Iterator[Answer]:
        answers = self._cases.settle()
        self._serve()
        return answers

    def close(self) -> None:
        self._cases.close()
        self._serve()
        time.sleep(0.6)  # for the waiting pages to hear of it
        self._server.task_dispatcher.shutdown(timeout=2)
        self._server.trigger.pull_trigger(lambda: wasyncore.close_all(self._sockets))
        self._thread.join(5)

    def _serve(self) -> None:
        """Not before the queue has its cases, or an early page would hear that there are none, or that its own is gone.

        Until then, requests wait at the listening socket.
        """
        if self._thread.ident is None:
            self._thread.start()


def _listen(host: str, port: int) -> socket.socket:
    try:
        family, *_, address = min(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))
        if ipaddress.ip_address(address[0]).is_unspecified:
            raise InputError(f'host = "{host}" is no address that a browser can open. Give this machine\'s own.')
        return socket.create_server(address[:2], family=family)
    except (OSError, UnicodeError) as error:
        raise OracleError(f"the labelling page cannot be served on {host}, port {port}: {error}") from None
