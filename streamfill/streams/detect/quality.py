"""Flags with which a sender says that a value is bad. Such a value counts as missing.

A flag's name proves nothing: `quality` may grade the air, and `valid` a tariff. So a number is
missing only by a protocol's own code, or by a plain flag in an item of a tag list.
"""

import re
from typing import NamedTuple

from streamfill.formats.base import Reading

_FLAG = re.compile(
    r"(.*?\.)??(q|qual|quality|valid|is_?valid|is_?good|error|status_?code(?:\.code|\.symbol)?"
    r"|status\.(?:code|symbol))",
    re.IGNORECASE,
)
_VALUE = re.compile(r"v|val|value(\.body)?", re.IGNORECASE)
_BAD_WORDS = ("bad", "invalid", "fault", "error")
_OPC_SYMBOL = re.compile(r"Bad(_\w|[A-Z][a-z])|BAD_")  # as in BadTimeout
_OPC_DA_GOOD, _OPC_DA_UNCERTAIN = 192, 64  # the codes below those are bad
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


def is_bad(flag: Flag, reading: Reading, usual: float | str | None) -> bool:
    """`usual` is the one value that the flag has had so far, if there is one."""
    value, word = reading.values[flag.name], flag.name.rpartition(".")[2].lower()
    if word == "error":  # it stands in the value's place
        return bool(value)
    if word.endswith("code") and type(value) is int:
        return value >= _OPC_UA_BAD or value < -_OPC_UA_BAD // 2
    is_a_tag = bool(reading.tag or reading.envelope)
    is_a_flag = is_a_tag or (word == "q" and _VALUE.fullmatch(flag.covers[0].rpartition(".")[2]))
    if isinstance(value, str):
        was_good = isinstance(usual, str) and usual.lower() == "good"  # a grade has more steps
        says_bad = is_a_flag and was_good and value.lower().startswith(_BAD_WORDS)
        return bool(says_bad or _OPC_SYMBOL.match(value))
    if type(value) is int and usual == _OPC_DA_GOOD:
        return 0 <= value < _OPC_DA_UNCERTAIN
    if type(value) is int:  # 0 is good in some protocols and bad in others, so go by the usual
        return bool(is_a_flag) and usual == 1 and value == 0
    return bool(is_a_flag) and value is False


def _covered(word: str, parent: str, others: list[str]) -> tuple[str, ...]:
    siblings = [name for name in others if name.startswith(parent)]
    values = tuple(name for name in siblings if _VALUE.fullmatch(name.removeprefix(parent)))
    if word == "error":
        return () if values else (f"{parent}value",)
    if word.startswith("status"):
        return values or (f"{parent}Value",)
    return values or tuple(siblings)
