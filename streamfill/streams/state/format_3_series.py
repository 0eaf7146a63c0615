"""Bring one series from format 3 to format 4."""

from typing import Any

Document = dict[str, Any]


def series(old: Document) -> Document:
    return old
