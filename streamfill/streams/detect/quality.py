"""Flags with which a sender says that a value is bad. Such a value counts as missing."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

_FLAG = re.compile(
    r"(.*?\.)??(q|qual|quality|valid|is_?valid|is_?good|error|status_?code(?:\.code|\.symbol)?"
    r"|status\.(?:code|symbol))",
    re.IGNORECASE,
)
_VALUE = re.compile(r"v|val|value(\.body)?", re.IGNORECASE)
_BAD_WORDS = ("bad", "invalid", "fault", "error")
_OPC_DA_GOOD = 192  # there, codes below 64 are bad
_OPC_UA_BAD = 0x80000000  # the top bit of a StatusCode


class Flag(NamedTuple):
    name: str
    covers: tuple[str, ...]  # the fields that it speaks for, whether they are there or not


def flags(fields: tuple[str, ...]) -> tuple[Flag, ...]:
    found = []
    for name in fields:
        if match := _FLAG.fullmatch(name):
            parent = match[1] or ""
            if covers := _covered(match[2].lower(), parent, [n for n in fields if n != name]):
                found.append(Flag(name, covers))
    return tuple(found)


def is_bad(flag: Flag, values: Mapping[str, Any], usual: float | None) -> bool:
    value, word = values[flag.name], flag.name.lower()
    if word.endswith("error"):  # it stands in the value's place
        return bool(value)
    if isinstance(value, str):
        return value.lower().startswith(_BAD_WORDS)
    if word.endswith("code"):
        return type(value) is int and (value >= _OPC_UA_BAD or value < -_OPC_UA_BAD // 2)
    if type(value) is int:  # 0 is good in some protocols and bad in others, so go by the usual
        return (usual == 1 and value == 0) or (usual == _OPC_DA_GOOD and 0 <= value < 64)
    return value is False


def _covered(word: str, parent: str, others: list[str]) -> tuple[str, ...]:
    siblings = [name for name in others if name.startswith(parent)]
    values = tuple(name for name in siblings if _VALUE.fullmatch(name.removeprefix(parent)))
    if word == "error":
        return () if values else (f"{parent}value",)
    if word.startswith("status"):
        return values or (f"{parent}Value",)
    return values or tuple(siblings)
