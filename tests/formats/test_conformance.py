"""What every format must do. A new one needs a sample here, and passes the same checks."""

import json
import math
from random import Random

import pytest

from streamfill.formats import registry
from streamfill.formats.base import MARK, Edit, Format, Mark, Reading, Unreadable
from streamfill.settings.model import STREAM_OPTIONS
from tests.support.bench import Bench


class Pairs(Format):
    """As `~seq:7;temp:21.5`. It stands for a format that is written outside the package."""

    name = "pairs"

    def decode(self, payload):
        if MARK.encode() in payload:
            raise Unreadable("already_marked")
        try:
            return [Reading({name: json.loads(text) for name, text in self._pairs(payload)})]
        except ValueError:
            raise Unreadable from None

    def patch(self, payload, edits):
        return self.rebuild(payload, 0, edits[0]) if edits else payload

    def rebuild(self, payload, index, edit):
        pairs = {name: text for name, text in self._pairs(payload) if name not in edit.omit}
        pairs |= {**edit.values, MARK: json.dumps("|".join(edit.mark.stderr))}
        return ("~" + ";".join(map(":".join, pairs.items()))).encode()

    def _pairs(self, payload):
        if not payload.startswith(b"~"):
            raise Unreadable
        return [pair.split(":") for pair in payload[1:].decode().split(";")]


# In each, every reading has the field `value`.
SAMPLES = {
    "json": [
        b'{"seq": 7, "value": 21.50, "room": "a"}',
        b'[{"value":1.5,"imu":{"x":2}},{"value":2.5,"imu":{"x":3}}]',
    ],
    "json:data": [b'{"ts":1790000000,"data":[{"id":"a","value":1.5},{"id":"b","value":2.5}]}'],
    "json:u%5B%5D.values": [
        b'{"u":[{"ts":1790000000,"values":[{"id":"a","value":1.5},{"id":"b","value":2.5}]}]}'
    ],
    "number": [b"21.50\n"],
    "influx": [b"air,room=a value=1.5,n=7i 1790000000000000000\nair,room=b value=2.5,n=8i\n"],
    "senml": [b'[{"bn":"a:","n":"value","v":1.5},{"n":"n","v":7},{"bn":"b:","n":"value","v":2.5}]'],
    "pairs": [b"~seq:7;value:21.5"],
}
TIME = "2026-05-14T10:00:00.000Z"
EDIT = Edit({"value": "9.25"}, Mark({"value": 0.5}, "linear", TIME))


@pytest.fixture(autouse=True)
def pairs(monkeypatch):
    monkeypatch.setattr(registry, "_FORMATS", dict(registry._FORMATS))
    registry.register(Pairs())


@pytest.fixture(params=[(name, each) for name, own in SAMPLES.items() for each in own], ids=str)
def sample(request, pairs):
    name, payload = request.param
    return registry.named(name), payload


def unmarked(format, payload):
    """The readings of an estimate, once its mark has another name."""
    reader = format if format.carries_mark else registry.JSON
    return reader.decode(payload.replace(MARK.encode(), b"other"))


def has(reading, values):
    return values.items() <= reading.values.items()


def test_every_registered_format_has_a_sample():
    assert {*registry.names()} <= SAMPLES.keys()


def test_it_is_recognised_by_its_payload_and_by_its_name(sample):
    format, payload = sample
    assert format.may_be(payload)
    assert registry.decode(payload) == (format, format.decode(payload))
    assert registry.named(format.name) is format


def test_a_patch_changes_only_what_it_names(sample):
    format, payload = sample
    assert format.patch(payload, {}) == payload
    readings = format.decode(payload)
    for index in range(len(readings)):
        patched = unmarked(format, format.patch(payload, {index: EDIT}))
        for at, (old, new) in enumerate(zip(readings, patched, strict=True)):
            assert new.key == old.key
            assert has(new, old.values | ({"value": 9.25} if at == index else {}))


def test_a_rebuilt_payload_has_one_reading_and_omits_what_it_is_told_to(sample):
    format, payload = sample
    for index, old in enumerate(format.decode(payload)):
        omit = frozenset(old.values) & {"room", "imu.x", "n", "seq"}
        [new] = unmarked(format, format.rebuild(payload, index, EDIT._replace(omit=omit)))
        assert new.key == old.key
        assert has(new, {n: x for n, x in old.values.items() if n not in omit} | {"value": 9.25})
        assert omit.isdisjoint(new.values)


def test_an_estimate_is_never_taken_for_a_reading(sample):
    format, payload = sample
    for estimate in (format.patch(payload, {0: EDIT}), format.rebuild(payload, 0, EDIT)):
        with pytest.raises(Unreadable, match="already_marked"):
            registry.decode(estimate)


def test_one_reading_of_many_can_stand_alone(sample):
    format, payload = sample
    for reading in format.decode(payload):
        [alone] = format.decode(reading.alone or payload)
        assert (alone.key, alone.values) == (reading.key, reading.values)


def test_it_can_do_what_it_states(sample):
    format, payload = sample
    readings = format.decode(payload)
    if not format.carries_mark:
        assert json.loads(format.envelop(payload, TIME)) == {"time": TIME, **readings[0].values}
    if format.joins_items:
        joined = format.join([format.rebuild(payload, at, EDIT) for at in range(len(readings))])
        assert [each.key for each in unmarked(format, joined)] == [each.key for each in readings]
    decoder = format.flat_decoder(payload, readings[0])
    assert decoder is None or decoder(payload) == readings[0].values


def test_a_damaged_payload_gives_readings_or_a_refusal(sample):
    format, payload = sample
    random, refused = Random(0), 0
    for _ in range(500):
        at = random.randrange(len(payload))
        damaged = payload[:at] + random.randbytes(1) + payload[at + random.randrange(4) :]
        try:
            assert format.decode(damaged)
        except Unreadable:
            refused += 1
    assert refused > 100


def test_a_name_is_given_only_once():
    with pytest.raises(ValueError, match="a name of its own"):
        registry.register(Pairs())


def test_a_format_needs_only_its_registration_to_be_repaired():
    assert STREAM_OPTIONS["format"].parse("pairs") == "pairs"
    bench, lost = Bench(), 70
    sent = [b"~seq:%d;temp:%.2f" % (n, 20 + math.sin(n / 9)) for n in range(120)]
    for step, payload in enumerate(sent):
        if step != lost:
            bench.send(payload, at=step)
    bench.flush()
    output = bench.payloads()
    [rebuilt] = unmarked(Pairs(), output.pop(lost))
    assert output == sent[:lost] + sent[lost + 1 :]
    temp = pytest.approx(20 + math.sin(lost / 9), abs=0.02)
    assert rebuilt.values == {"seq": lost, "temp": temp, "other": "temp"}
