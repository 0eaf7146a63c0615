"""Bring a snapshot of format 2 to format 3, which knows of neighbours and of long fills.

Format 2 kept no times for a channel's samples. Those since its last break were evenly spaced, so
they get a track by the stream's period, and can use and be covariates at once.
"""

import math
from typing import Any

import msgspec

from streamfill.engine.channel import Channel
from streamfill.engine.context.track import DAY_S, Track
from streamfill.engine.packed import Doubles
from streamfill.formats.timestamps import SECOND
from streamfill.streams.state.codec import codec_for
from streamfill.streams.state.format_3_series import TRACK_TAG

Document = dict[str, Any]

_packed, _doubles = codec_for(Doubles)


def topic(old: Document) -> Document:
    return old | {"settings": old["settings"] | {"neighbours": ["#"]}}


def device(old: Document) -> Document:
    fields, period_s = old["fields"], old["timeline"]["cadence"]["period_ns"] / SECOND
    times = _doubles(fields["times"])
    numbers = {name: _series(each, times, period_s) for name, each in fields["numbers"].items()}
    return old | {
        "fields": fields | {"numbers": numbers},
        "tally": old["tally"] | {"fillable_gap": 0, "fillable_ratio": 1.0},
        "resume_at": math.inf,
        "has_attached": False,
    }


def _series(old: Document, times: Doubles, period_s: float) -> Document:
    last_time = times[-1] - old["open"] * period_s if times else 0.0
    track = None if old["width"] else _track(old, last_time, period_s)
    times_added = {"track": track, "first_time": last_time, "last_time": last_time}
    return old | times_added | {"guides": [], "gain": 1.0, "outage": None}


def _track(old: Document, last_time: float, period_s: float) -> bytes:
    channel = Channel.load(old["channel"]) if old["channel"] else None
    unfed = _doubles(old["unfed"])
    seen, unbroken = (channel.seen, channel.unbroken) if channel else (0, 0)
    for sample in unfed:
        unbroken = 0 if math.isnan(sample) else unbroken + 1
    end = seen + len(unfed)
    track = Track(folded=end - unbroken)
    if unbroken and period_s > 0:
        track.anchor(end - unbroken, last_time - (unbroken - 1) * period_s)
        track.anchor(end - 1, last_time)
    anchors = _packed(track.places), _packed(track.times)
    return TRACK_TAG + msgspec.msgpack.encode([DAY_S, *anchors, track.period, track.folded, [], {}])
