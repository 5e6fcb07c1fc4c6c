"""Readers for users' files. Importing this package loads neither NumPy nor any parser."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from fastnoise.io.readers.options import add_arguments, reader_options

if TYPE_CHECKING:
    from fastnoise.io.readers.api import open_series, read_series

__all__ = ["add_arguments", "open_series", "read_series", "reader_options"]


def __getattr__(name: str) -> Any:
    if name in ("open_series", "read_series"):
        from fastnoise.io.readers import api

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
