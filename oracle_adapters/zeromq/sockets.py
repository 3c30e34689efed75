"""Addresses, CURVE keys, and the sockets that are made from them, which tell when their connections come and go.

A folder of keys has a pair for the verifier and a pair for its workers, in ZeroMQ's certificate format.
"""

import re
import reprlib
import shutil
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from ipaddress import ip_address
from itertools import count
from pathlib import Path
from typing import Literal, Self, TypeAlias

import zmq
from zmq.auth.certs import create_certificates, load_certificate
from zmq.utils.monitor import parse_monitor_message

from oracle_adapters.core.errors import InputError, OracleError
from oracle_adapters.core.requirements import Requirement
from oracle_adapters.support.external.command_line import CommandLine
from oracle_adapters.support.external.report import MAX_BYTES
from oracle_adapters.support.running.cleanup import Scratch

_FORM = re.compile(r"tcp://(\*|[A-Za-z0-9][\w.-]*|\[[0-9A-Fa-f:.]+\]):(\*|\d{1,5})", re.ASCII)
_EVERY_ADDRESS = {"*": "127.0.0.1", "0.0.0.0": "127.0.0.1", "[::]": "[::1]"}

_Z85 = frozenset(b"0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#")
_MAX_BYTES = 2**16

Socket: TypeAlias = "zmq.Socket[bytes]"
Context: TypeAlias = "zmq.Context[Socket]"

HANDSHAKE_FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)
_EVENTS = zmq.EVENT_ACCEPTED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | HANDSHAKE_FAILED
# As plain numbers: arithmetic on pyzmq's enumerations, as its multipart calls do it, costs more than the sending.
_NOW, _NOW_WITH_MORE = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)
_serials = count()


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


@dataclass(frozen=True)
class Keys:
    """One side's own pair, and the other side's public key."""

    folder: Path
    public: bytes
    secret: bytes = field(repr=False)
    other: bytes

    @classmethod
    def load(cls, folder: Path, side: Literal["verifier", "worker"]) -> Self:
        public, secret = _read(folder / f"{side}.key_secret")
        if secret is None:
            raise InputError(f"{folder / side}.key_secret holds no secret key.")
        other, _ = _read(folder / ("worker.key" if side == "verifier" else "verifier.key"))
        return cls(folder.absolute(), public, secret, other)

    def callback(self, domain: str, key: bytes) -> bool:
        """Whether to let in the holder of a public key. pyzmq's authenticator calls it by this name."""
        return key == self.other

    def secrets(self) -> list[str]:
        """Every secret key that a process on this machine could read from the folder, and print."""
        workers = self.folder / "worker.key_secret"
        found = [self.secret, _read(workers)[1] if workers.is_file() else None]
        return [secret.decode() for secret in found if secret]


def make_keys(folder: Path) -> None:
    """Write the four files. Overwrites nothing."""
    with Scratch() as scratch:  # only its owner can enter it, so the secrets are never open to others
        made = [Path(path) for side in ("verifier", "worker") for path in create_certificates(scratch, side)]
        for file in made:
            if (folder / file.name).exists():
                raise InputError(f"{folder / file.name} already exists. Choose another folder.")
        folder.mkdir(parents=True, exist_ok=True)
        for file in made:
            (folder / file.name).touch(0o600 if file.suffix == ".key_secret" else 0o644, exist_ok=False)
            shutil.copyfile(file, folder / file.name)


def _read(path: Path) -> tuple[bytes, bytes | None]:
    if not path.is_file():
        raise InputError(f"{path} does not exist. The command `safeset keys DIR` makes a folder of keys.")
    try:
        pair = load_certificate(path) if path.stat().st_size <= _MAX_BYTES else (b"", None)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except (ValueError, IndexError):
        pair = b"", None
    if not all(key is None or (len(key) == 40 and set(key) <= _Z85) for key in pair):
        raise InputError(f"{path} is not a CURVE certificate, as `safeset keys DIR` writes them.")
    return pair


class WatchedSocket:
    def __init__(self, context: Context, kind: int) -> None:
        self.socket = context.socket(kind)
        self.socket.linger = 0
        # Up to here, an oversized message can be told that it is refused. Beyond, its connection is cut unread.
        self.socket.maxmsgsize = 4 * MAX_BYTES
        # A machine that loses power closes nothing. Keep-alive asks less of the other side than ZeroMQ's heartbeats.
        self.socket.tcp_keepalive = 1
        self.socket.tcp_keepalive_idle = self.socket.tcp_keepalive_intvl = 10
        self.socket.tcp_keepalive_cnt = 5
        if sys.platform != "win32":  # Windows gives up after five retransmissions anyway, and Wine lacks the option
            self.socket.tcp_maxrt = 60_000
        self.monitor = self.socket.get_monitor_socket(_EVENTS, f"inproc://monitor-{next(_serials)}")

    def bind(self, endpoint: Endpoint, keys: Keys | None) -> Endpoint:
        """Listen, and return the endpoint with its port."""
        self.socket.ipv6 = endpoint.is_ipv6
        if keys is not None:
            self.socket.curve_secretkey, self.socket.curve_server = keys.secret, True
        try:
            self.socket.bind(str(endpoint))
        except zmq.ZMQError as error:
            hint = (
                "Choose another port." if error.errno == zmq.EADDRINUSE else "It takes an IP address of this machine."
            )
            raise OracleError(f"cannot listen on {endpoint}: {zmq.strerror(error.errno or 0)}. {hint}") from None
        return Endpoint(endpoint.host, int(self.socket.get_string(zmq.LAST_ENDPOINT).rpartition(":")[2]))

    def connect(self, endpoint: Endpoint, keys: Keys | None) -> None:
        self.socket.ipv6 = endpoint.is_ipv6
        if keys is not None:
            self.socket.curve_publickey, self.socket.curve_secretkey = keys.public, keys.secret
            self.socket.curve_serverkey = keys.other
        try:
            self.socket.connect(str(endpoint))
        except zmq.ZMQError as error:
            raise OracleError(f"cannot connect to {endpoint}: {zmq.strerror(error.errno or 0)}.") from None

    def receive(self) -> list[zmq.Frame] | None:
        """The next message, if one is there."""
        if not _is_readable(self.socket):
            return None
        frames = [self.socket.recv(copy=False)]
        while frames[-1].more:
            frames.append(self.socket.recv(copy=False))
        return frames

    def send(self, frames: Sequence[bytes]) -> bool:
        """Queue a message, and say whether that could be done at once."""
        try:
            for frame in frames[:-1]:
                self.socket.send(frame, _NOW_WITH_MORE)
            self.socket.send(frames[-1], _NOW)
        except zmq.Again:
            return False
        return True

    def events(self) -> Iterator[tuple[int, int]]:
        """What has happened since the last call: each event, and the file descriptor of its connection."""
        while _is_readable(self.monitor):
            event = parse_monitor_message(self.monitor.recv_multipart())
            yield int(event["event"]), int(event["value"])

    def close(self, linger_ms: int = 0) -> None:
        if not self.socket.closed:
            self.socket.disable_monitor()
            self.monitor.close(0)
            self.socket.close(linger_ms)


def _is_readable(socket: Socket) -> bool:
    return bool(zmq.zmq_poll([(socket, zmq.POLLIN)], 0))


@dataclass(frozen=True)
class BrokerSettings:
    requirement: Requirement | None
    command: CommandLine | None
    endpoint: Endpoint
    connect: tuple[Endpoint, ...]
    keys: Keys | None
    start_timeout: float
    token: str | None = field(repr=False)
    """None if the verifier is to make one."""
    invites: bool = True
    """Whether the run prints, as it starts, the command with which a user adds a worker."""

    def secrets(self) -> list[str]:
        return [*([self.token] if self.token else []), *(self.keys.secrets() if self.keys else [])]
