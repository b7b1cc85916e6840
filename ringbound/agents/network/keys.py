"""An agent's pair of CURVE keys, each a file of 64 hexadecimal digits."""

import os
import re
from pathlib import Path

from ringbound.engine.files import atomic_write
from ringbound.errors import InputError, UsageError, import_extra

SECRET_FILE, PUBLIC_FILE = "secret.key", "public.key"


def new_secret() -> bytes:
    return bytes(import_extra("zmq.utils.z85", "network").decode(import_extra("zmq", "network").curve_keypair()[1]))


def public_key(secret: bytes) -> bytes:
    z85 = import_extra("zmq.utils.z85", "network")
    return bytes(z85.decode(import_extra("zmq", "network").curve_public(z85.encode(secret))))


def parse_key(text: str) -> bytes:
    if not re.fullmatch(r"[0-9a-fA-F]{64}", text.strip()):
        raise UsageError("a key is 64 hexadecimal digits, as `ringbound key` prints it")
    return bytes.fromhex(text.strip())


def read_secret(folder: Path) -> bytes:
    file = folder / SECRET_FILE
    if not file.is_file():
        raise InputError(str(file), None, f"there is no such file; make it with: ringbound key {folder}")
    if os.name == "posix" and file.stat().st_mode & 0o077:
        raise InputError(str(file), None, f"others may read this secret key; stop that with: chmod 600 {file}")
    try:
        return parse_key(file.read_text("ascii", "replace"))
    except UsageError as error:
        raise InputError(str(file), None, str(error)) from None


def write_keys(folder: Path, secret: bytes) -> None:
    """Never replaces a secret key, which is private from the moment that it exists."""
    with open(folder / SECRET_FILE, "x", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
        file.write(secret.hex() + "\n")
    with atomic_write(folder / PUBLIC_FILE) as public:
        public.write(public_key(secret).hex().encode() + b"\n")


def make_key(folder: str | os.PathLike[str]) -> str:
    """The public key of the agent in a folder. The folder and its keys are made if they are missing."""
    path = Path(folder)
    if not (path / SECRET_FILE).exists():
        secret = new_secret()
        path.mkdir(parents=True, exist_ok=True)
        write_keys(path, secret)
    return public_key(read_secret(path)).hex()
