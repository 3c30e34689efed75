"""A socket that tells when its connections come and go."""

import sys
from collections.abc import Iterator, Sequence
from itertools import count
from typing import TypeAlias

import zmq
from zmq.utils.monitor import parse_monitor_message

from oracle_adapters.core.errors import OracleError
from oracle_adapters.support.external.report import MAX_BYTES
from oracle_adapters.zeromq.endpoint import Endpoint
from oracle_adapters.zeromq.keys import Keys

Socket: TypeAlias = "zmq.Socket[bytes]"
Context: TypeAlias = "zmq.Context[Socket]"

HANDSHAKE_FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)
_EVENTS = zmq.EVENT_ACCEPTED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | HANDSHAKE_FAILED
# As plain numbers: arithmetic on pyzmq's enumerations, as its multipart calls do it, costs more than the sending.
_NOW, _NOW_WITH_MORE = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)
_serials = count()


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
