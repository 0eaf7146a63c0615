"""Bring a snapshot of format 1 to format 2. Plain data in, plain data out.

Format 1 was one blob for a topic: its devices, and also its held messages. Those become the relay's
rows. They are taken out first and on their own, so that nothing odd in the rest can cost one.
"""

import logging
import math
from collections import Counter
from typing import Any, NamedTuple

from msgspec.structs import replace

from streamfill.formats import registry, timestamps
from streamfill.formats.base import Edit, Mark
from streamfill.relay.messages import Message
from streamfill.relay.queue import Held
from streamfill.streams.detect import names
from streamfill.streams.state import DEVICE_TAG, TOPIC_TAG, Snapshot, pack, unpack

log = logging.getLogger("streamfill")

Document = dict[str, Any]

# Format 1 left these out.
_NO_RULES: Document = {"kind": None, "min": None, "max": None, "missing": []}
# And it did not know these.
_NO_PACE = {"intervals": b"", "resolution_ns": 0}
_NO_EVIDENCE = {"seen": 0, "event_share": 0.0, "event_field": "", "command_field": ""}
_NO_EVIDENCE |= {
    "discovery": False,
    "paused": False,
    "pauses": 0,
    "event_value": "",
    "event_run": 0,
}
_UNMEASURED = {"latest": 0.0, "earlier": math.inf, "swing": 0.0, "measured": 0}
_UNMEASURED |= {"least": math.inf, "least_moves": 0, "singles": 0}


class Migrated(NamedTuple):
    """All that one blob of format 1 held."""

    topic: str
    held: list[Held]
    retained: bool
    max_delay: float
    snapshot: Snapshot | None


def held_in_format_1(data: bytes, next_number: int) -> Migrated:
    """The messages alone, numbered from `next_number` up. Raises ValueError."""
    return _messages(unpack(TOPIC_TAG, data, version=1), next_number)


def from_format_1(data: bytes, next_number: int) -> Migrated:
    """The messages, their actions and what was learned. Raises ValueError for the first alone."""
    old = unpack(TOPIC_TAG, data, version=1)
    bare = _messages(old, next_number)
    numbers = {was: next_number + at for at, was in enumerate(sorted(old["outlet"]["parcels"]))}
    try:
        return bare._replace(
            held=_with_actions(bare.held, old, numbers), snapshot=_snapshot(old, numbers)
        )
    except Exception as error:
        log.warning("what was learned of %r cannot be read (%r)", bare.topic, error)
        return bare


def _messages(old: Document, next_number: int) -> Migrated:
    try:
        outlet, max_delay = old["outlet"], float(old["settings"]["max_delay"])
        parcels = enumerate(sorted(outlet["parcels"].items()), next_number)
        held = [_row(number, parcel, old) for number, (_, parcel) in parcels]
        return Migrated(outlet["topic"], held, outlet["retained"], max_delay, None)
    except (LookupError, TypeError) as error:
        raise ValueError(f"a saved topic lacks {error}") from None


def _row(number: int, parcel: Document, old: Document) -> Held:
    message = Message(*parcel["message"])
    retain = old["outlet"]["retained"] if message.retain is None else message.retain
    return Held(number, message.topic, message.payload, retain, message.properties, old["heard"])


def _with_actions(held: list[Held], old: Document, numbers: dict[int, int]) -> list[Held]:
    """The rows with the actions that the streams had asked for: holds, swaps and estimates."""
    holds, ahead_of, arrivals = Counter[int](), {}, dict[int, float]()
    for stream in old["streams"].values():
        hold = stream["hold"]
        unsent = [slot["sample"] for slot in hold["trail"] if slot["sent"] < 0 and not slot["lost"]]
        samples = [sample for sample in (*unsent, *hold["queue"]) if sample["parcel"] in numbers]
        order = [numbers[sample["parcel"]] for sample in samples]
        holds.update(order)
        for at, number in enumerate(order):
            arrivals[number] = samples[at]["arrival"]
            ahead_of[number] = next((later for later in order[at:] if later < number), None)
    rows, arrival = [], float(old["heard"])
    for row, was in zip(reversed(held), reversed(numbers), strict=True):
        arrival = min(arrival, arrivals.get(row.number, arrival))
        filled = _filled(row.payload, old["outlet"]["parcels"][was], old["settings"])
        actions = {"holds": holds[row.number], "ahead_of": ahead_of.get(row.number)}
        rows.append(replace(row, arrival=arrival, filled=filled, **actions))
    return rows[::-1]


def _filled(payload: bytes, parcel: Document, settings: Document) -> bytes | None:
    edits = {
        index: Edit(values, Mark(*mark), frozenset(omit), quoted)
        for index, (values, mark, omit, quoted) in parcel["edits"].items()
    }
    if edits:
        return bytes(registry.named(parcel["format"]).patch(payload, edits))
    if settings["envelope"] and parcel["format"] == "number":
        return bytes(registry.named("number").envelop(payload, timestamps.rfc3339(parcel["wall"])))
    return None


def _snapshot(old: Document, numbers: dict[int, int]) -> Snapshot:
    devices = {name: _device(stream, numbers) for name, stream in old["streams"].items()}
    rules = {name: _NO_RULES | own for name, own in old["settings"]["fields"].items()}
    topic = {
        **_same(old, "keys", "passed", "reason", "heard", "interval_s"),
        "name": old["outlet"]["topic"],
        "settings": old["settings"] | {"fields": rules, "content": None, "readings": None},
        "events": {"buckets": old["events"]["allowances"], "recent": old["events"]["recent"]},
        "pauses": 0,
        "groups": {},
        "received": old["outlet"]["received"],
        "heard_wall": max((device["heard_wall"] for device in devices.values()), default=0.0),
    }
    packed = {name: pack(DEVICE_TAG, device, 2) for name, device in devices.items()}
    return Snapshot(pack(TOPIC_TAG, topic, 2), packed)


def _device(stream: Document, numbers: dict[int, int]) -> Document:
    hold, fields = stream["hold"], stream["hold"]["fields"]
    series = {n: _series(fields["alias"] or n, old) for n, old in fields["numbers"].items()}
    kept = ("fixed", "hint", "last", "seen", "changes")
    texts = {name: _same(old, *kept) for name, old in fields["texts"].items()}
    head = hold["queue"][-1] if hold["queue"] else hold["last"]
    return {
        **_same(stream, "format", "key", "stalls", "misfits"),
        **_same(stream, "heard", "stale", "said_irregular"),
        "timeline": hold["timeline"] | {"former_first": 0, "pace": _NO_PACE},
        "clocks": stream["clocks"] | {"watches": {}, "time": None, "seen": 0},
        "evidence": _NO_EVIDENCE,
        "turns": {"rotas": {}, "seen": 0},
        "stride": 0,
        "tally": hold["tally"],
        "fields": fields | {"numbers": series, "texts": texts, "times": hold["times"]},
        "last": hold["last"] and _sample(hold["last"], numbers),
        "waiting": [_sample(sample, numbers) for sample in hold["queue"]],
        "settled": _settled(hold["trail"], numbers),
        "stray": stream["stray"] and _sample(stream["stray"], numbers),
        "strayed": None,
        "heard_wall": head["wall"] if head else 0.0,
    }


def _series(name: str, old: Document) -> Document:
    counts = _same(old, "steps", "rises", "falls")
    kept = {field: value for field, value in old.items() if field not in counts}
    added = {
        "physical": names.is_physical(name),
        "unsigned": False,
        "movement": counts | _UNMEASURED,
    }
    return kept | added | {"rules": _NO_RULES | old["rules"]}


def _settled(trail: list[Document], numbers: dict[int, int]) -> list[Document]:
    settled, following = [], None
    for slot in reversed(trail):
        sample, lost = _sample(slot["sample"], numbers), slot["lost"]
        following = following if lost else sample["message"]
        added = {"before": following, "position": sample["position"], "arrived": False}
        added |= {"remaining": 0, "spelled": {}}
        settled.append(slot | {"sample": sample, "lost": lost and lost | added})
    return settled[::-1]


def _sample(sample: Document, numbers: dict[int, int]) -> Document:
    kept = {name: value for name, value in sample.items() if name not in ("parcel", "riders")}
    return kept | {
        "message": numbers.get(sample["parcel"]),
        "pauses": 0,
        "ordinal": 0,
        "is_event": False,
    }


def _same(old: Document, *fields: str) -> Document:
    return {name: old[name] for name in fields}
