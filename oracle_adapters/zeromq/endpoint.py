"""A TCP address, and whether it leads off this machine."""

import re
import reprlib
from dataclasses import dataclass
from ipaddress import ip_address
from typing import Self

from oracle_adapters.core.errors import InputError

_FORM = re.compile(r"tcp://(\*|[A-Za-z0-9][\w.-]*|\[[0-9A-Fa-f:.]+\]):(\*|\d{1,5})", re.ASCII)
_EVERY_ADDRESS = {"*": "127.0.0.1", "0.0.0.0": "127.0.0.1", "[::]": "[::1]"}


@dataclass(frozen=True)
class Endpoint:
    host: str = "127.0.0.1"
    port: int = 0
    """0 stands for any free port."""

    @classmethod
    def parse(cls, text: object, *, to_bind: bool = False) -> Self:
        form = _FORM.fullmatch(text) if isinstance(text, str) else None
        if form is None or (port := int(form[2].replace("*", "0"))) >= 2**16:
            raise InputError(f'an endpoint reads like "tcp://127.0.0.1:5557", but got {reprlib.repr(text)}.')
        if not to_bind and (not port or form[1] == "*"):
            raise InputError(f"{text} can be listened on, but not connected to. Give one host and one port.")
        return cls("127.0.0.1" if form[1].lower() == "localhost" else form[1], port)

    def __str__(self) -> str:
        return f"tcp://{self.host}:{self.port or '*'}"

    @property
    def is_loopback(self) -> bool:
        try:
            return ip_address(self.host.strip("[]")).is_loopback
        except ValueError:
            return False

    @property
    def is_ipv6(self) -> bool:
        return self.host.startswith("[")

    @property
    def from_here(self) -> "Endpoint":
        """Where a process on this machine reaches a socket that listens here."""
        return Endpoint(_EVERY_ADDRESS.get(self.host, self.host), self.port)

    def from_afar(self, hostname: str) -> "Endpoint":
        return Endpoint(hostname, self.port) if self.host in _EVERY_ADDRESS else self
