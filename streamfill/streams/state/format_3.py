"""Bring a snapshot of format 3 to format 4. Plain data in, plain data out."""

from typing import Any

from streamfill.streams.state import format_3_detectors, format_3_series

Document = dict[str, Any]


def topic(old: Document) -> Document:
    return format_3_detectors.topic(old)


def device(old: Document) -> Document:
    old = format_3_detectors.device(old)
    timeline = dict(old["timeline"])
    timeline["period"] = timeline.pop("cadence")
    numbers = {name: format_3_series.series(s) for name, s in old["fields"]["numbers"].items()}
    return old | {"timeline": timeline, "fields": old["fields"] | {"numbers": numbers}}
