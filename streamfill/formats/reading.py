"""Former name of `base`."""

from collections.abc import Mapping
from typing import Protocol

from streamfill.formats.base import MARK, MAX_FIELDS, MAX_NAME, Edit, Mark, Reading, Unreadable
from streamfill.formats.numerals import MISSING_WORDS, NUMBER

__all__ = [
    "MARK",
    "MAX_FIELDS",
    "MAX_NAME",
    "MISSING_WORDS",
    "NUMBER",
    "Edit",
    "Format",
    "Mark",
    "Reading",
    "Unreadable",
]


class Format(Protocol):
    name: str

    def decode(self, payload: bytes) -> list[Reading]: ...

    def patch(self, payload: bytes, edits: Mapping[int, Edit]) -> bytes: ...

    def rebuild(self, payload: bytes, index: int, edit: Edit) -> bytes: ...
