"""The folder of compiled kernels. Damaged machine code would crash the process, so each entry has a checksum."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

from ringbound.engine.files import atomic_write, naming, require_writable
from ringbound.errors import InputError


def cache_folder() -> Path:
    if chosen := os.environ.get("RINGBOUND_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen).absolute()
    import platformdirs

    return platformdirs.user_cache_path("ringbound")


def require_writable_cache() -> None:
    with naming(cache_folder()):
        cache_folder().mkdir(parents=True, exist_ok=True)
    require_writable(cache_folder() / "any.kernel")


def read(name: str) -> bytes | None:
    """An entry, unless it is missing or damaged."""
    try:
        stored = (cache_folder() / f"{name}.kernel").read_bytes()
    except OSError:
        return None
    return stored[32:] if stored[:32] == _checksum(name, stored[32:]) else None


def write(name: str, entry: bytes) -> None:
    """Store an entry, if the folder can be written."""
    with suppress(OSError, InputError):
        cache_folder().mkdir(parents=True, exist_ok=True)
        with atomic_write(cache_folder() / f"{name}.kernel") as file:
            file.write(_checksum(name, entry) + entry)


def _checksum(name: str, entry: bytes) -> bytes:
    return hashlib.sha256(name.encode() + entry).digest()
