"""CURVE keys: a folder with a pair for the verifier and a pair for its workers, in ZeroMQ's certificate format."""

import shutil
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, Self

from zmq.auth.certs import create_certificates, load_certificate

from oracle_adapters.core.errors import InputError
from oracle_adapters.support.running.cleanup import Scratch

_Z85 = frozenset(b"0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#")
_MAX_BYTES = 2**16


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
