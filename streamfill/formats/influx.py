"""InfluxDB line protocol. Each line is a reading; its measurement and tags are the key."""

import json
import re
from collections.abc import Mapping
from typing import Any

from streamfill.formats import jsontext
from streamfill.formats.base import (
    MARK,
    MAX_FIELDS,
    MAX_READINGS,
    Edit,
    Format,
    Reading,
    Unreadable,
)
from streamfill.formats.numerals import MISSING_WORDS, as_float, spell_like

TIME = "_time"  # InfluxDB reserves the names that start with an underscore

# A backslash escapes only the delimiters, and is otherwise itself. Possessive loops keep the
# time linear on payloads that do not match.
_NAME = r"(?:\\[,= ]|[^,= \n])++"
_VALUE = r'"(?:\\.|[^"\\])*+"|[^,\s"]++'
_FIELD = re.compile(rf"({_NAME})=({_VALUE})", re.DOTALL)
_TAG = re.compile(rf",{_NAME}={_NAME}")
_LINE = re.compile(
    rf"(?P<measurement>(?:\\[, ]|[^, \n])++)(?P<tags>(?:{_TAG.pattern})*+) ++"
    rf"(?P<fields>{_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*+)"
    r"(?: ++(?P<time>-?[0-9]{1,19}))?(?=[ \t\r]*+(?:\n|\Z))",
    re.DOTALL,
)
_BETWEEN = re.compile(r"(?:\s++|#[^\n]*+)*+")
_INTEGER = re.compile(r"-?[0-9]{1,19}i|[0-9]{1,20}u")
_BOOLEANS = dict.fromkeys(("t", "T", "true", "True", "TRUE"), True)
_BOOLEANS |= dict.fromkeys(("f", "F", "false", "False", "FALSE"), False)


class InfluxFormat(Format):
    name = "influx"
    places_clock = True

    def may_be(self, payload: bytes) -> bool:
        return jsontext.first_byte(payload) not in (b"{", b"[")  # that is JSON, however broken

    def decode(self, payload: bytes) -> list[Reading]:
        if b"=" not in payload:
            raise Unreadable
        try:
            lines = _lines(payload.decode())
        except UnicodeError:
            raise Unreadable from None
        readings = [_reading(line) for line in lines]
        if len(lines) > 1:
            for reading, line in zip(readings, lines, strict=True):
                reading.alone = line[0].encode() + _ending(payload)
        return readings

    def patch(self, payload: bytes, edits: Mapping[int, Edit]) -> bytes:
        text = payload.decode()
        lines = _lines(text)
        for index in sorted(edits, reverse=True):
            line = lines[index]
            text = text[: line.start()] + _edited(line, edits[index]) + text[line.end() :]
        return text.encode()

    def rebuild(self, payload: bytes, index: int, edit: Edit) -> bytes:
        line = _edited(_lines(payload.decode())[index], edit)
        return line.encode() + _ending(payload)

    def join(self, payloads: list[bytes]) -> bytes:
        return (b"" if _ending(payloads[0]) else b"\n").join(payloads)


def _ending(payload: bytes) -> bytes:
    return b"\r\n" if payload.endswith(b"\r\n") else b"\n" if payload.endswith(b"\n") else b""


def _lines(text: str) -> list[re.Match[str]]:
    lines: list[re.Match[str]] = []
    at = 0
    while (between := _BETWEEN.match(text, at)) and between.end() < len(text):
        if not (line := _LINE.match(text, between.end())):
            raise Unreadable
        if len(lines) == MAX_READINGS:
            raise Unreadable("too_many_fields")
        lines.append(line)
        at = line.end()
    if not lines:
        raise Unreadable
    return lines


def _reading(line: re.Match[str]) -> Reading:
    fields = _FIELD.findall(line["fields"])
    values = {_unescape(name): _value(text) for name, text in fields}
    if len(values) != len(fields) or TIME in values:
        raise Unreadable
    if len(values) > MAX_FIELDS:
        raise Unreadable("too_many_fields")
    if f"{MARK}_filled" in values:
        raise Unreadable("already_marked")
    if line["time"]:
        values[TIME] = int(line["time"])
    key = line["measurement"] + "".join(sorted(_TAG.findall(line["tags"])))
    unsigned = tuple(_unescape(n) for n, text in fields if text[-1] == "u" and text[0].isdigit())
    return Reading(values, key, unsigned=unsigned)


def _value(text: str) -> Any:
    if (number := as_float(text)) is not None:
        return number
    if _INTEGER.fullmatch(text):
        return int(text[:-1])
    if text[0] == '"':
        return re.sub(r'\\(["\\])', r"\1", text[1:-1])
    if text in _BOOLEANS:
        return _BOOLEANS[text]
    if text.lower() in MISSING_WORDS:
        return None
    raise Unreadable


def _edited(line: re.Match[str], edit: Edit) -> str:
    fields = []
    for name, text in _FIELD.findall(line["fields"]):
        if (plain := _unescape(name)) in edit.values:
            suffix = "u" if plain in edit.unsigned else "i"
            fields.append(f"{name}={_spelled(str(edit.values[plain]), text, suffix)}")
        elif plain not in edit.omit:
            fields.append(f"{name}={text}")
    mark = edit.mark
    fields.append(f"{MARK}_filled={_quote('|'.join(mark.stderr))}")
    for name, stderr in mark.stderr.items():
        if stderr is not None:  # the protocol has no null
            fields.append(f"{MARK}_stderr_{_escape(name)}={json.dumps(stderr)}")
    fields.append(f"{MARK}_method={_quote(mark.method)}")
    if mark.time:
        fields.append(f"{MARK}_time={_quote(mark.time)}")
    head = line.string[line.start() : line.start("fields")]
    tail = line.string[line.end("fields") : line.end()]
    return head + ",".join(fields) + (f" {edit.values[TIME]}" if TIME in edit.values else tail)


def _spelled(digits: str, old: str, suffix: str) -> str:
    if old[0] == '"':
        return f'"{spell_like(digits, old[1:-1])}"'
    if old.lower() in MISSING_WORDS:  # only a field of integers gets an estimate with no point
        return digits + suffix * digits.lstrip("-").isdigit()
    return digits + old[-1] if _INTEGER.fullmatch(old) else spell_like(digits, old)


def _unescape(name: str) -> str:
    return re.sub(r"\\([,= ])", r"\1", name) if "\\" in name else name


def _escape(name: str) -> str:
    return re.sub(r"([,= ])", r"\\\1", name)


def _quote(text: str) -> str:
    return '"' + re.sub(r'(["\\])', r"\\\1", text) + '"'
