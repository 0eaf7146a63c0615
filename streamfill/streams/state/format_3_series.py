"""Bring one series from format 3 to format 4. Plain data in, plain data out.

Format 3 had the fields of a series' parts in one map, and its track as bytes of their own: a tag
and MessagePack, in which each record was a list of its fields.
"""

from typing import Any

import msgspec

Document = dict[str, Any]

TRACK_TAG = b"SFK\x01"
_OWN = ("rules", "hint", "physical", "last", "open", "width")
_FORMAT = ("integer", "decimals", "quoted", "unsigned", "lowest", "highest")
_UNSEEN = {"seen": 0, "ends_in_an_int": False, "stray_at": 0}
_DRIVER = ("channel", "unfed", "first_time", "last_time")
_TRACK = ("day", "places", "times", "period", "folded")
_MEANS = ("step", "capacity", "base", "end", "total", "count")
_MODEL = ("ratio", "error", "spread", "profile", "rise_error")


def series(old: Document) -> Document:
    driver = {name: old[name] for name in _DRIVER} | {
        "track": old["track"] and _track(old["track"]),
        "is_unbroken": old["last"] is not None,
        "is_timed": old["rules"]["kind"] != "block",
    }
    if outage := old["outage"] and dict(old["outage"]):
        outage["covariates"] = outage.pop("guides")
    trace = {"values": old["trace"], "stderr": old["trace_stderr"], "outage": outage}
    movement, dial = old["movement"], {"radians": old["radians"], "previous": 0.0, "distrust": 0}
    return {name: old[name] for name in _OWN} | {
        "dial": dial if old["hint"] == "angle" else None,
        "format": {name: old[name] for name in _FORMAT} | _UNSEEN,
        "movement": movement | {"stride": max(movement["swing"], abs(movement["latest"]))},
        "doubts": {"readings": [], "samples": 1, "suspects": 0, "latest": None},
        "untold": [],
        "driver": driver,
        "trace": trace | {"covariates": old["guides"], "gain": old["gain"]},
    }


def _track(data: bytes) -> Document:
    *numbers, means, searches = msgspec.msgpack.decode(data.removeprefix(TRACK_TAG))
    return dict(zip(_TRACK, numbers, strict=True)) | {
        "means": [_means(*each) for each in means],
        "searches": {
            length: {"model": model and _model(*model), "due": due}
            for length, (model, due) in searches.items()
        },
    }


def _means(*old: Any) -> Document:
    return dict(zip(_MEANS, old[:-1], strict=True)) | {"offsets": ["<f4", [-1], old[-1]]}


def _model(names: list[Any], lags: list[int], arrays: list[bytes], numbers: list[Any]) -> Document:
    count, (moments, limits, weights, bounds) = len(names), arrays
    return dict(zip(_MODEL, numbers, strict=True)) | {
        "names": names,
        "lags": ["<i8", [count], b"".join(lag.to_bytes(8, "little") for lag in lags)],
        "moments": ["<f8", [count + 1, count + 1], moments],
        "limits": ["<f8", [3, count], limits],
        "weights": ["<f8", [-1], weights],
        "bounds": ["<f8", [-1], bounds],
    }
