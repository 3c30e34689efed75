"""An image that a user's function supplies, for a person to judge."""

import io
import os
from dataclasses import dataclass
from pathlib import Path

from oracle_adapters.core.errors import InputError

MAX_BYTES = 50 * 2**20

_SIGNATURES = {b"\x89PNG": "image/png", b"\xff\xd8\xff": "image/jpeg", b"GIF8": "image/gif", b"RIFF": "image/webp"}


@dataclass(frozen=True)
class Picture:
    content: bytes
    media_type: str


def as_picture(value: object) -> Picture | None:
    """A picture from an image's bytes, its path, a matplotlib figure or a Pillow image. None for anything else."""
    stream = io.BytesIO()
    if isinstance(value, bytes | bytearray):
        stream.write(value)
    elif isinstance(value, str | os.PathLike):
        with Path(value).open("rb") as file:
            stream.write(file.read(MAX_BYTES + 1))
    elif hasattr(value, "savefig"):
        value.savefig(stream, format="png")
    elif hasattr(value, "getpixel") and hasattr(value, "save"):
        value.save(stream, format="png")
    else:
        return None
    content = stream.getvalue()
    if len(content) > MAX_BYTES:
        raise InputError(f"the image is larger than {MAX_BYTES // 2**20} MiB, which is the limit.")
    for signature, media_type in _SIGNATURES.items():
        if content.startswith(signature):
            return Picture(content, media_type)
    if b"<svg" in content[:2000]:
        return Picture(content, "image/svg+xml")
    raise InputError("the image is not PNG, JPEG, GIF, WebP or SVG.")
