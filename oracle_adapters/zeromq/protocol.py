"""The messages of version 1: each is one frame of JSON."""

import json
from collections.abc import Sequence
from typing import Any

import zmq

from oracle_adapters.core.requirements import Requirement
from oracle_adapters.support.external.report import Malformed, quote, read_object
from oracle_adapters.support.running import process

VERSION = 1

ENDPOINT_VARIABLE = "SAFESET_ENDPOINT"
TOKEN_VARIABLE = process.TOKEN_VARIABLE
KEYS_VARIABLE = "SAFESET_KEYS"

Message = dict[str, Any]


def encode(kind: str, **fields: object) -> bytes:
    return json.dumps({"type": kind, **fields}, separators=(",", ":")).encode()


def unwrap(frames: Sequence[zmq.Frame]) -> tuple[list[bytes], list[bytes]]:
    """The frames that route a reply, and the message's own."""
    parts = [frame.bytes for frame in frames]
    end = parts.index(b"") + 1 if b"" in parts[:-1] else 1
    return parts[:end], parts[end:]


def decode(body: Sequence[bytes]) -> Message:
    if len(body) != 1:
        raise Malformed(f"it has {len(body)} frames, not one")
    return read_object(body[0])


def check(message: Message, kinds: Sequence[str], requirement: Requirement | None) -> None:
    """Refuse a message of another type or version, or from a worker that judges by another requirement."""
    kind = message.get("type")
    if kind not in kinds:
        raise Malformed(f'its "type" must be {" or ".join(map(quote, kinds))}, but is {quote(kind)}')
    version = message.get("protocol", None if kind == "ready" else VERSION)
    if version != VERSION or isinstance(version, bool):
        raise Malformed(f'its "protocol" is {quote(version)}, but this verifier speaks version {VERSION}')
    if kind == "result" and not isinstance(message.get("id"), str):
        raise Malformed(f'its "id" must be the text that came with the job, but is {quote(message.get("id"))}')
    if requirement is not None and message.get("requirement") not in (None, requirement.source):
        raise Malformed(f"the worker judges by another requirement than the study's, which is {requirement.source!r}")
