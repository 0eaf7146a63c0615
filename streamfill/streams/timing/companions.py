"""Other clocks in a reading that run with its own, and so have a known value in a lost one."""

import re
from functools import lru_cache
from typing import NamedTuple

from streamfill.formats import timestamps
from streamfill.streams.detect import names
from streamfill.streams.sample import Sample

_TIME = re.compile("|".join([*names.TIME, names.MAYBE_TIME]))
_SEQUENCE = re.compile("|".join(names.SEQUENCE))


class Companion(NamedTuple):
    """A timestamp in nanoseconds, or a count, on both sides of a gap."""

    first: int
    last: int
    like: object = None  # the timestamp before the gap, as it was spelled; None for a count
    unit_ns: int = 1
    resolution_ns: int = 1

    def spell(self, part: int, parts: int, zone: str | None) -> str:
        value = self.first + (self.last - self.first) * part // parts
        if self.like is None:
            return str(value)
        return timestamps.spell(value, self.like, self.unit_ns, zone, self.resolution_ns)


def find(before: Sample, after: Sample, time: str | None, zone: str | None) -> dict[str, Companion]:
    found = {}
    first, last = before.numbers | before.texts, after.numbers | after.texts
    for name in first.keys() & last.keys():
        if time and _is_named(name, _TIME):
            elapsed = (after.time_ns or 0) - (before.time_ns or 0)
            companion = _timestamp(name, first[name], last[name], elapsed, zone)
        elif name in before.texts and _is_named(name, _SEQUENCE):
            companion = _count(str(first[name]), str(last[name]), after.lost + 1)
        else:
            continue
        if companion:
            found[name] = companion
    return dict(sorted(found.items()))


@lru_cache(maxsize=1024)
def _is_named(name: str, pattern: re.Pattern[str]) -> bool:
    return bool(pattern.fullmatch(names.words(name)))


def _timestamp(
    name: str, first: object, last: object, elapsed_ns: int, zone: str | None
) -> Companion | None:
    unit_ns = timestamps.unit_from_name(name)
    start, end = (timestamps.parse(value, unit_ns, zone) for value in (first, last))
    if not (start and end and timestamps.is_date(first) and end.ns > start.ns):
        return None
    if abs(end.ns - start.ns - elapsed_ns) > elapsed_ns / 4:
        return None
    return Companion(start.ns, end.ns, first, unit_ns, min(start.resolution_ns, end.resolution_ns))


def _count(first: str, last: str, parts: int) -> Companion | None:
    counts = first.isdecimal() and last.isdecimal() and int(last) - int(first) == parts
    return Companion(int(first), int(last)) if counts else None
