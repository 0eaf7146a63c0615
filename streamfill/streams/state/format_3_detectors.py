"""Bring the detectors of a topic and of a device from format 3 to format 4."""

from typing import Any

Document = dict[str, Any]


def topic(old: Document) -> Document:
    return old


def device(old: Document) -> Document:
    return old
