"""No saved field can vanish unnoticed: from the schema, from a class, or from the stored bytes."""

import copy
from pathlib import Path

import msgspec
import pytest

from streamfill.relay.messages import Kind
from streamfill.settings.model import FieldSettings, StreamSettings
from streamfill.streams import snapshot
from streamfill.streams.fields.fields import Fields
from streamfill.streams.fields.outage import Guide, Outage
from streamfill.streams.snapshot import keeping, schema
from streamfill.streams.snapshot.codecs import Record
from streamfill.streams.topic import Topic
from tests.support.bench import Bench

RECORDS = [value for value in vars(schema).values() if isinstance(value, Record)]
NOT_STORED = {
    Topic: {"_streams", "changed", "holding", "deadlines", "plans", "newest_plan", "_lagging"},
    Fields: {"directory", "topic", "stream"},
}
# Written once for each version, by `python -m tests.streams.test_snapshot`.
STORED = Path(__file__).with_name(f"snapshot-format-{snapshot.VERSION}.msgpack")


def busy_bench():
    """Its one device has something in every part of the schema."""
    bench = Bench(StreamSettings(lookahead=2, max_delay=60.0, fields={"a": FieldSettings(min=0.0)}))
    for n in (*range(20), 21, 22, 24, 25, 27, 3):
        a = None if n >= 24 else 1 + n / 4
        bench.send({"n": n, "ts": 1790000000 + n, "a": a, "b": n % 5, "unit": "C"})
    bench.send(b"\xff")
    bench.stream().fields.numbers["b"].outage = Outage(20, 0.0, 21.0, [Guide(("a",), 1.0)], 0.5)
    return bench


def documents(saved):
    topic, devices = saved
    [device] = devices.values()
    return [
        (snapshot.TOPIC_TAG, snapshot.unpack(snapshot.TOPIC_TAG, topic), snapshot.load_topic),
        (snapshot.DEVICE_TAG, snapshot.unpack(snapshot.DEVICE_TAG, device), snapshot.load_device),
    ]


def without_engines(saved):
    """An engine's bytes have a version of their own."""
    topic, device = (document for _, document, _ in documents(saved))
    for series in device["fields"]["numbers"].values():
        series["channel"] = bool(series["channel"])
    return topic, device


def records_in(document):
    """Each map in it that stands for a record."""
    names = [{field.name for field in record.fields} for record in RECORDS]
    children = document.values() if isinstance(document, dict) else document
    found = [document] if isinstance(document, dict) and set(document) in names else []
    nested = (child for child in children if isinstance(child, dict | list))
    return found + [record for child in nested for record in records_in(child)]


@pytest.mark.parametrize("record", RECORDS, ids=lambda record: record.kind.__name__)
def test_every_attribute_is_stored_once(record):
    wanted = set(record.kind.__struct_fields__) - NOT_STORED.get(record.kind, set())
    assert sorted(field.attribute for field in record.fields) == sorted(wanted)
    assert len({field.name for field in record.fields}) == len(record.fields)


def test_a_stored_snapshot_has_every_record_and_loads_to_the_same_fields():
    body, devices = msgspec.msgpack.decode(STORED.read_bytes())
    shapes = {frozenset(r) for _, doc, _ in documents((body, devices)) for r in records_in(doc)}
    assert len(shapes) == len(RECORDS)
    again = keeping.save(keeping.load("t", body, devices), whole=True)
    assert without_engines(again) == without_engines((body, devices))


def test_a_snapshot_of_format_2_loses_nothing_and_gains_a_track():
    body, devices = msgspec.msgpack.decode(
        STORED.with_name("snapshot-format-2.msgpack").read_bytes()
    )
    [old] = (snapshot.unpack(snapshot.DEVICE_TAG, data, version=2) for data in devices.values())
    [stream] = keeping.load("t", body, devices).streams.values()
    assert schema.DEVICE.encode(stream)["waiting"] == old["waiting"] != []
    series = stream.fields.numbers["b"]
    times, values, *_ = series.track.readings(series.channel, series.unfed, 0.0)
    assert len(times) > 15 and all(times % 5 == values)


def test_a_snapshot_that_lacks_any_one_field_is_refused():
    for tag, document, load in documents(msgspec.msgpack.decode(STORED.read_bytes())):
        for at, record in enumerate(records_in(document)):
            for name in record:
                damaged = copy.deepcopy(document)
                del records_in(damaged)[at][name]
                with pytest.raises(ValueError, match=name):
                    load(snapshot.pack(tag, damaged))


def test_a_device_that_cannot_be_read_costs_no_held_message(caplog):
    bench = busy_bench()
    body, devices = keeping.save(bench.streams.topics["t"], whole=True)
    renamed = {name: data.replace(b"waiting", b"waitinG") for name, data in devices.items()}
    bench.streams.adopt(keeping.load("t", body, renamed), -1)
    assert bench.relay.held and "cannot be read" in caplog.text
    bench.wait(60)
    assert len(bench.payloads(Kind.REAL)) == 27 - bench.counts["dropped:repeat"] == 26


if __name__ == "__main__":
    with STORED.open("xb") as file:
        file.write(
            msgspec.msgpack.encode(keeping.save(busy_bench().streams.topics["t"], whole=True))
        )
