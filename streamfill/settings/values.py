"""Parsers for the values of settings.

Each takes what TOML gives or the text of a flag, and raises ValueError with what it expected.
"""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from typing import cast
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from msgspec import Struct

from streamfill.formats import registry
from streamfill.settings import filters

Parser = Callable[[object], object]

DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
_SECONDS = {"us": 1e-6, "ms": 1e-3, "s": 1, "": 1, "min": 60, "m": 60, "h": 3600, "d": 86400}
_BYTES = {"": 1, "B": 1, "KiB": 2**10, "MiB": 2**20, "GiB": 2**30}
_BYTES |= {"kB": 10**3, "KB": 10**3, "MB": 10**6, "GB": 10**9}
_QUANTITY = re.compile(r"\s*(\d+\.?\d*(?:e[-+]?\d{1,2})?|\.\d+)\s*([A-Za-z]*)\s*")
_LONGEST_S = 3650 * 86400


class Duration(Struct, frozen=True):
    """For a setting that may also be a count."""

    seconds: float

    def __str__(self) -> str:
        return spell_duration(self.seconds)


def text(value: object) -> str:
    if not isinstance(value, str) or not value or not value.isprintable():
        raise ValueError("expected a text that is not empty")
    return value


def names(value: object) -> tuple[str, ...]:
    """A list of names, or one text with commas between them. "none" is the empty list."""
    if isinstance(value, str):
        value = [] if value in ("", "none") else [name.strip() for name in value.split(",")]
    if not isinstance(value, list | tuple):
        raise ValueError('expected a list of field names, such as ["model", "id"]')
    return tuple(text(name) for name in value)


def boolean(value: object) -> bool:
    word = str(value).lower()
    if word not in ("true", "false", "1", "0"):
        raise ValueError("expected true or false")
    return word in ("true", "1")


def number(value: object) -> float:
    try:
        result = float(str(value))
    except ValueError:
        result = math.nan
    if not math.isfinite(result):
        raise ValueError("expected a finite number")
    return result


def numbers(value: object) -> tuple[float, ...]:
    items = value if isinstance(value, list) else str(value).split(",")
    return tuple(number(item) for item in items)


def integer(low: int, high: int) -> Parser:
    def parse(value: object) -> int:
        if not re.fullmatch(r"-?\d{1,18}", str(value)) or not low <= int(str(value)) <= high:
            raise ValueError(f"expected a whole number from {low} to {high}")
        return int(str(value))

    return parse


def choice(*options: str) -> Parser:
    def parse(value: object) -> str:
        if str(value) not in options:
            raise ValueError(f"expected one of {', '.join(options)}")
        return str(value)

    return parse


def duration(value: object) -> float:
    """Seconds, from "250ms", "10s", "5min", "2h", "7d" or a bare number of seconds."""
    found = _QUANTITY.fullmatch(str(value))
    if not found or found[2] not in _SECONDS or float(found[1]) * _SECONDS[found[2]] > _LONGEST_S:
        raise ValueError('expected a duration such as "250ms", "10s" or "5min"')
    return float(found[1]) * _SECONDS[found[2]]


def positive_duration(value: object) -> float:
    if (seconds := duration(value)) < 1e-9:
        raise ValueError("expected a duration above zero")
    return seconds


def count_or_duration(most: int) -> Parser:
    def parse(value: object) -> int | Duration:
        with suppress(ValueError):
            if str(value)[-1:].isalpha():
                return Duration(duration(value))
            return cast(int, integer(0, most)(value))
        raise ValueError(f'expected a whole number from 0 to {most}, or a duration such as "6h"')

    return parse


def spell_duration(seconds: float) -> str:
    """The inverse of `duration`, to four digits."""
    unit = "ms" if seconds < 0.9995 else "s" if seconds < 3600 else "h"
    return f"{seconds / _SECONDS[unit]:.4g}{unit}"


def size(low: str, high: str) -> Parser:
    def parse(value: object) -> int:
        if not _bytes(low) <= _bytes(value) <= _bytes(high):
            raise ValueError(f"expected a size from {low} to {high}")
        return _bytes(value)

    return parse


def _bytes(value: object) -> int:
    found = _QUANTITY.fullmatch(str(value))
    if not found or found[2] not in _BYTES:
        raise ValueError('expected a size such as "512KiB" or "64MiB"')
    return round(float(found[1]) * _BYTES[found[2]])


def format_name(value: object) -> object:
    return choice(*registry.names())(value)


def timezone(value: object) -> str:
    try:
        return ZoneInfo(text(value)).key
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError('expected a zone name such as "Europe/Berlin" or "UTC"') from None


def topic_filter(value: object) -> str:
    if not filters.is_filter(pattern := text(value)):
        raise ValueError("expected an MQTT filter, where + is a whole level and # the last one")
    if pattern.startswith(("$share/", "$queue/")):
        raise ValueError("expected a plain filter: a shared subscription would split each stream")
    if pattern.startswith("$exclusive/"):
        raise ValueError("expected a plain filter: its messages would come without that prefix")
    return pattern


def topic_filters(value: object) -> tuple[str, ...]:
    """A list of filters, or one text with commas between them."""
    patterns = [part.strip() for part in value.split(",")] if isinstance(value, str) else value
    if not isinstance(patterns, list | tuple):
        raise ValueError('expected a list of MQTT filters, such as ["cameras/#"]')
    return tuple(topic_filter(pattern) for pattern in patterns)


def neighbours(value: object) -> tuple[str, ...]:
    """Topic filters. "auto" is every topic, and "none" is no topic."""
    if value in ("auto", "none"):
        return ("#",) if value == "auto" else ()
    if not isinstance(value, str | list | tuple):
        raise ValueError('expected auto, none, or a list of MQTT filters such as ["rooms/#"]')
    return topic_filters(value)


def topic_prefix(value: object) -> str:
    prefix = text(value).rstrip("/")
    if not filters.is_topic(prefix) or prefix.startswith("$"):
        raise ValueError("expected a topic without + or #, that does not start with $")
    return prefix


def topic_level(value: object) -> str:
    if not filters.is_topic(level := text(value)) or "/" in level or level in (".", ".."):
        raise ValueError("expected a name without /, + or #")
    return level


def broker_url(value: object) -> str:
    url = text(value) if "://" in text(value) else f"mqtt://{value}"
    try:
        parts = urlsplit(url)
        valid = parts.scheme in DEFAULT_PORTS and parts.hostname and parts.port != 0
        (parts.hostname or "").encode("idna")
    except ValueError:
        valid = False
    if not valid or "@" in parts.path + parts.query + parts.fragment:
        raise ValueError("expected mqtt://HOST[:PORT], or the same with mqtts, ws or wss")
    if parts.password is not None:
        raise ValueError(
            "expected no password in the URL: use STREAMFILL_PASSWORD or password_file"
        )
    return url


def listen_address(value: object) -> str:
    """HOST:PORT or "off". A port alone is on loopback."""
    if value == "off":
        return "off"
    host, _, port = str(value).rpartition(":")
    if not (port.isdecimal() and int(port) < 65536):
        raise ValueError('expected HOST:PORT or "off"')
    return f"{host or '127.0.0.1'}:{port}"
