"""No saved field can vanish unnoticed: from a class, from a migration, or from the stored bytes."""

import copy
import re
from pathlib import Path

import msgspec
import pytest

from streamfill.relay.messages import Kind
from streamfill.settings.model import FieldSettings, StreamSettings
from streamfill.streams import state
from streamfill.streams.state import keeping
from tests.support.bench import Bench

HERE = Path(__file__).parent


def busy_bench():
    """Its one device has a gap open, values missing and a stray reading."""
    bench = Bench(StreamSettings(lookahead=2, max_delay=60.0, fields={"a": FieldSettings(min=0.0)}))
    for n in (*range(20), 21, 22, 24, 25, 27, 3):
        a = None if n >= 24 else 1 + n / 4
        bench.send({"n": n, "ts": 1790000000 + n, "a": a, "b": n % 5, "unit": "C"})
    bench.send(b"\xff")
    return bench


def stored(version):
    return msgspec.msgpack.decode((HERE / f"snapshot-format-{version}.msgpack").read_bytes())


def without_errors(payload):
    return re.sub(rb'"b": \d|"stderr".*', b"", payload)


def maps_in(document, path=()):
    """The path of each map in it."""
    children = document.items() if isinstance(document, dict) else enumerate(document)
    found = [path] if isinstance(document, dict) else []
    nested = ((name, child) for name, child in children if isinstance(child, dict | list))
    return found + [each for name, child in nested for each in maps_in(child, (*path, name))]


def at(document, path):
    return at(document[path[0]], path[1:]) if path else document


@pytest.mark.parametrize("version", range(2, state.VERSION + 1))
def test_a_stored_snapshot_goes_on_as_the_stream_that_wrote_it(version):
    restored, original = busy_bench(), busy_bench()
    restored.streams.adopt(keeping.load("t", *stored(version)), -1)
    for bench in (restored, original):
        bench.outputs.clear()
        for n in (28, 29, 31, 32):
            bench.send({"n": n, "ts": 1790000000 + n, "a": 1 + n / 4, "b": n % 5, "unit": "C"})
    assert [*map(without_errors, restored.payloads())] == [
        *map(without_errors, original.payloads())
    ]
    assert restored.payloads() == original.payloads() or version == 2  # its engine was an older one
    assert [each["n"] for each in restored.estimates()] == [23, 26, 30]


def test_a_snapshot_that_lacks_any_one_field_is_refused():
    _, devices = keeping.save(busy_bench().streams.topics["t"], whole=True)
    [document] = (state.unpack(state.DEVICE_TAG, data) for data in devices.values())
    of_the_user = {"n", "ts", "a", "b", "unit"}
    paths = [path for path in maps_in(document) if not of_the_user & at(document, path).keys()]
    paths = [path for path in paths if not {"successors", "by_value", "paces"} & {*path}]
    assert len(paths) > 20
    for path in paths:
        for name in at(document, path):
            damaged = copy.deepcopy(document)
            del at(damaged, path)[name]
            with pytest.raises(ValueError, match=name):
                state.load_device(state.pack(state.DEVICE_TAG, damaged))


def test_a_device_that_cannot_be_read_costs_no_held_message(caplog):
    bench = busy_bench()
    body, devices = keeping.save(bench.streams.topics["t"], whole=True)
    renamed = {name: data.replace(b"waiting", b"waitinG") for name, data in devices.items()}
    bench.streams.adopt(keeping.load("t", body, renamed), -1)
    assert bench.relay.held and "cannot be read" in caplog.text
    bench.wait(60)
    assert len(bench.payloads(Kind.REAL)) == 27 - bench.counts["dropped:repeat"] == 26


if __name__ == "__main__":  # once for each version
    with (HERE / f"snapshot-format-{state.VERSION}.msgpack").open("xb") as file:
        saved = keeping.save(busy_bench().streams.topics["t"], whole=True)
        file.write(msgspec.msgpack.encode(saved))
