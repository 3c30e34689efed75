"""Keeps secrets out of what simulators print, which ends up in the log."""

import os
from collections.abc import Iterable

TOKEN_VARIABLE = "SAFESET_TOKEN"


def redact(text: str, secrets: Iterable[str] = ()) -> str:
    """Blank out `secrets`, and the token that every child process inherits."""
    for secret in filter(None, [*secrets, os.environ.get(TOKEN_VARIABLE)]):
        text = text.replace(secret, "[secret]")
    return text
