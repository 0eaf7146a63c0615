"""Bring a snapshot of format 3 to format 4. Plain data in, plain data out."""

import struct
from typing import Any

from streamfill.streams.state import format_3_series

Document = dict[str, Any]


def topic(old: Document) -> Document:
    return old | {"settings": old["settings"] | {"stale_after": None}}


def device(old: Document) -> Document:
    timeline = _renamed(old["timeline"], cadence="period")
    timeline["period"] |= {"longest_ns": 0.0, "slower_ns": 0.0, "finer_ns": None}
    timeline["counter"] = _renamed(timeline["counter"], excused="doubtful_steps") | {"run": 0}
    ends = timeline.pop("former_first"), timeline["former"]
    timeline |= {"former": b"" if ends[1] is None else struct.pack("<2q", *ends), "jump": None}
    timeline |= {"digits": "", "former_digests": b""}
    numbers = {name: format_3_series.series(s) for name, s in old["fields"]["numbers"].items()}
    texts = {n: t | {"earlier": "", "returns": 0} for n, t in old["fields"]["texts"].items()}
    reorderer = {
        **_same(old, "stride", "misfits"),
        **{name: old[name] and _sample(old[name]) for name in ("last", "stray")},
        "unplaced": 0,
        "timeline": timeline,
        "waiting": [_batch(sample) for sample in old["waiting"]],
        "size": len(old["waiting"]),
        "strays_in_a_row": old["stalls"],
        "barrier": old["strayed"],
    }
    moved = {"timeline", "fields", "last", "waiting", "stray", "stalls", "strayed", "misfits"}
    moved |= {"stride", "settled", "resume_at", "has_attached", "turns"}
    return {name: value for name, value in old.items() if name not in moved} | {
        "interrupted_at": 0.0,
        "clocks": old["clocks"] | {"digits": {"form": "", "last": [], "misfits": 4}},  # ruled out
        "reorderer": reorderer,
        "tally": old["tally"] | {"no_losses": 0, "why_no_loss": ""},
        "round_robin": _round_robin(old["turns"]),
        "filler": {
            "fields": old["fields"] | {"numbers": numbers, "texts": texts, "suspects": {}},
            "blanks": {"runs": {}},
            "silences": {"changes": {}},
            "pauses": {"starts_ns": b"", "ends_ns": b""},
        },
        "emitter": {
            **_same(old, "resume_at", "has_attached"),
            "settled": [_settled(each) for each in old["settled"]],
            "has_news": False,
        },
    }


def _round_robin(turns: Document) -> Document:
    candidates = {name: _candidate(rota) for name, rota in turns["rotas"].items()}
    return {"candidates": candidates, "seen": turns["seen"]}


def _candidate(rota: Document) -> Document:
    level = {
        "last": rota["last_level"],
        "last_value": rota["last"],
        "by_value": rota["levels"],
        "within": rota["miss_own"],
        "between": rota["miss_previous"],
    }
    unlearned = {"paces": {}, "paced": 0, "returns": 0}
    return {"level": level, "successors": rota["successors"], "turns": rota["turns"], **unlearned}


def _settled(old: Document) -> Document:
    lost = old["lost"] and old["lost"] | {"is_monthly": False}
    return old | {"sample": _sample(old["sample"]), "lost": lost}


def _sample(old: Document) -> Document:
    return old | {"per_message": 1, "unplaced": 0}


def _batch(sample: Document) -> Document:
    columns = ("messages", "payloads", "digests", "arrivals", "walls", "skipped", "counts")
    rest: Document = {name: [] for name in (*columns, "times_ns")}
    rest |= {"span_ns": 0, "numbers": {}}
    return {"first": _sample(sample), "rest": rest, "max_delay": 0.0}


def _same(old: Document, *fields: str) -> Document:
    return {name: old[name] for name in fields}


def _renamed(old: Document, **new_names: str) -> Document:
    return {new_names.get(name, name): value for name, value in old.items()}
