"""Which arrays are so many fields, as one number for each phase is: `Power.0`, `Power.1`.

Any other may be a spectrum, a list of codes or a run of samples, and stays one value.
"""

import re
from collections.abc import Container, Iterable
from functools import lru_cache
from typing import Any

from streamfill.formats import lists, timestamps
from streamfill.formats.base import MAX_FIELDS, MAX_NAME
from streamfill.formats.numerals import NUMBER
from streamfill.settings.model import StreamSettings
from streamfill.streams.detect import names, transmission

_LONGEST = 8  # as many channels as a meter has
_LONGEST_UNNAMED = 4  # phases and neutral, or a quaternion
_MOST_CELLS = 32
_CELLS = re.compile("cell|string")  # of a battery or a solar array
_AXES = 3
_VECTOR = re.compile("accel|gyro|vibr")  # with more numbers than axes, these are samples
_LONGEST_TAG = 32
_NO_FIELDS = re.compile(
    r"(.*_)?(spectrum|spectra|fft|bins|hist(ogram|ory)?|wave(form)?|buffer|raw|bytes|codes|ids"
    r"|forecast|schedule|alerts|events)(_.*)?"
)
_SAMPLES = re.compile(r"(.*_)?samples(_.*)?")
_NUMERIC = frozenset({int, float, type(None)})


def spread(
    values: dict[str, Any], settings: StreamSettings, but: tuple[str, ...] = ()
) -> dict[str, Any]:
    """The values, with the items of each such array in its place."""
    if list not in map(type, values.values()):
        return values
    result: dict[str, Any] = {}
    for name, value in values.items():
        may_spread = type(value) is list and name not in (*settings.fields, *but)
        items = _fields(name, value, settings) if may_spread else {}
        is_usable = values.keys().isdisjoint(items) and all(len(n) <= MAX_NAME for n in items)
        result |= items if items and is_usable else {name: value}
    return result if len(result) <= MAX_FIELDS else values


def holding(fields: Iterable[str], known: Container[str]) -> list[str]:
    """The arrays that any of these fields is a number of, given all the `known` fields."""
    parts = (name.rpartition(".") for name in fields)
    return sorted({array for array, _, at in parts if at.isdecimal() and f"{array}.0" in known})


def holds_numbers(value: object) -> bool:
    """Whether it is an array of numbers, or of rows or objects that have some."""
    if type(value) is not list or not value:
        return False
    first = value[0]
    own = first.values() if type(first) is dict else first if type(first) is list else value
    return any(type(each) in (int, float) for each in own)


def _fields(name: str, items: list[Any], settings: StreamSettings) -> dict[str, Any]:
    if len(name) > MAX_NAME or not 0 < len(items) <= _longest(name):
        return {}
    kinds = set(map(type, items))
    if kinds == {dict} and settings.readings != "none":
        return _of_objects(name, items)
    if not kinds <= _NUMERIC or _SAMPLES.fullmatch(names.words(name)):
        return {}
    # Under a name that says nothing, whole numbers may be codes.
    if not _is_a_quantity(name) and (float not in kinds or len(items) > _LONGEST_UNNAMED):
        return {}
    return {f"{name}.{at}": item for at, item in enumerate(items)}


def _of_objects(name: str, items: list[dict[str, Any]]) -> dict[str, Any]:
    """An item's tag is part of its fields' names, so that a change of order mixes nothing."""
    if len(items) < 2 or not all(map(_is_a_channel, items)):
        return {}
    fields, tag = dict[str, Any](), lists.tag_field(items)
    for at, item in enumerate(items):
        label = "({})".format(re.sub(r"\W", "_", str(item[tag])[-_LONGEST_TAG:])) if tag else ""
        fields |= {f"{name}.{at}{label}.{own}": value for own, value in item.items()}
    return fields


def _is_a_channel(item: dict[str, Any]) -> bool:
    """It has a quantity, nothing nested, and no time of its own."""
    if any(type(value) in (dict, list) or timestamps.is_date(value) for value in item.values()):
        return False
    numbers = (n for n, v in item.items() if type(v) in _NUMERIC or NUMBER.fullmatch(str(v)))
    return any(names.words(name).endswith("value") or _is_a_quantity(name) for name in numbers)


@lru_cache(maxsize=1024)
def _longest(name: str) -> int:
    """How many items an array of this name may have, and still be fields."""
    words = names.words(name)
    if _NO_FIELDS.fullmatch(words) or transmission.is_of_the_network(name):
        return 0
    if names.kind(name) in ("state", "once") or names.may_act(name):
        return 0
    if _VECTOR.search(words):
        return _AXES
    return _MOST_CELLS if _CELLS.search(words) else _LONGEST


def _is_a_quantity(name: str) -> bool:
    is_a_symbol = len(names.words(name)) == 1  # as U, I and P are
    if is_a_symbol or _CELLS.search(names.words(name)):
        return True
    return names.is_physical(name) or names.kind(name) in ("gauge", "counter")
