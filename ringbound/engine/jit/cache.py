"""The folder of compiled kernels. Damaged machine code would crash the process, so each entry has a checksum."""

import functools
import hashlib
import logging
import os
import stat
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


def is_writable() -> bool:
    with suppress(InputError):
        require_writable_cache()
        return True
    return False


def read(name: str) -> bytes | None:
    """An entry, unless it is missing or damaged, or another user could have put code of their own into it."""
    try:
        with open(cache_folder() / f"{name}.kernel", "rb") as file:
            if not _is_trusted(os.fstat(file.fileno())):
                _warn_of_strangers(cache_folder())
                return None
            stored = file.read()
    except OSError:
        return None
    return stored[32:] if stored[:32] == _checksum(name, stored[32:]) else None


def write(name: str, entry: bytes) -> None:
    """Store an entry, if the folder can be written."""
    with suppress(OSError, InputError):
        cache_folder().mkdir(parents=True, exist_ok=True)
        with atomic_write(path := cache_folder() / f"{name}.kernel") as file:
            file.write(_checksum(name, entry) + entry)
        path.chmod(path.stat().st_mode & ~(stat.S_IWGRP | stat.S_IWOTH))


def _is_trusted(file: os.stat_result) -> bool:
    """Root's entries count, as in a container image. Windows has no owners of this kind."""
    return not hasattr(os, "geteuid") or (file.st_uid in (0, os.geteuid()) and not file.st_mode & stat.S_IWOTH)


@functools.cache
def _warn_of_strangers(folder: Path) -> None:
    logging.getLogger("ringbound").warning("Kernels in %s that another user owns or can change are not used.", folder)


def _checksum(name: str, entry: bytes) -> bytes:
    return hashlib.sha256(name.encode() + entry).digest()
