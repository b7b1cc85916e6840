"""Problem files: one module per format, from text to a Problem and back."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ringbound.formats.loading import load
    from ringbound.formats.saving import save

__all__ = ["load", "save"]
_HOME = {"load": "loading", "save": "saving"}


def __getattr__(name: str) -> Any:
    """Imported on use, so that the command line can list the formats without loading NumPy."""
    if name not in _HOME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOME[name]}"), name)
