"""Former name of `registry`."""

from typing import cast

from streamfill.formats import reading
from streamfill.formats.number import NumberFormat
from streamfill.formats.registry import JSON, decode, named, names

__all__ = ["FORMATS", "JSON", "NUMBER", "decode", "named"]
NUMBER = cast(NumberFormat, named("number"))
FORMATS: dict[str, reading.Format] = {name: named(name) for name in names()}
