"""Readings inside arrays, flags of bad quality, SenML and unsigned fields."""

import json
from random import Random

import pytest

from streamfill.relay.messages import Kind
from streamfill.settings.model import StreamSettings
from tests.streams.test_content import T0, but, play
from tests.support.bench import Bench
from tests.support.sites import iso


def kepware(n, tags=2):
    ms = 1000 * (T0 + n)
    values = [{"id": f"L1.PV{k}", "v": 100 * k + n / 2, "q": True, "t": ms} for k in range(tags)]
    return {"timestamp": ms, "values": values}


def neuron(n):
    tags = [{"name": "a", "value": n / 2}, {"name": "b", "value": 3 * n}]
    return {"node": "plc", "group": "g", "timestamp": 1000 * (T0 + n), "tags": tags}


def opc_ua(n):
    def writer(k):
        payload = {"Temp": {"Value": k + n / 2, "SourceTimestamp": iso(n, ".5Z")}}
        return {"DataSetWriterId": k, "SequenceNumber": 100 * k + n, "Payload": payload}

    return {"MessageType": "ua-data", "PublisherId": "p", "Messages": [writer(3), writer(4)]}


def thingsboard(n):
    return {f"Probe {k}": [{"ts": 1000 * (T0 + n), "values": {"temp": k + n / 2}}] for k in (1, 2)}


def unknown_vendor(n):
    points = [{"what": name, "reading": len(name) + n / 2} for name in ("x", "yy")]
    return {"body": {"seqNo": n, "points": points}, "site": "s"}


def without_marks(document):
    """Gives the document, and how many marks it had."""
    text, marks = json.dumps(document), []
    bare = json.loads(text, object_hook=lambda o: marks.append(o.pop("streamfill", None)) or o)
    return bare, sum(mark is not None for mark in marks)


@pytest.mark.parametrize("make", [kepware, neuron, opc_ua, thingsboard, unknown_vendor])
def test_a_lost_list_comes_back_as_one_message_with_a_mark_in_each_item(make):
    bench = play(make, but(30, 20, 21), stream=StreamSettings(method="linear"))
    assert [without_marks(body) for body in bench.estimates()] == [(make(20), 2), (make(21), 2)]
    assert [without_marks(body)[0] for body in bench.objects()] == [make(n) for n in range(30)]
    assert not any("streamfill" in body for body in bench.estimates())


def test_a_list_of_many_tags_is_repaired():
    [estimate] = play(lambda n: kepware(n, 300), but(12, 9)).estimates()
    assert len(estimate["values"]) == 300


def test_a_tag_that_is_left_out_while_its_list_goes_on_was_not_lost():
    bench = play(lambda n: kepware(n, 1 if n in (20, 21) else 2), range(30))
    assert (len(bench.objects()), bench.estimates()) == (30, [])


def test_readings_names_the_array_or_turns_lists_off():
    def make(n):
        return {"ts": T0 + n, "cabinet": 4, "x": {"rows": [{"id": "a", "amps": n / 2}]}}

    assert not play(make, but(30, 20)).estimates()
    [estimate] = play(make, but(30, 20), stream=StreamSettings(readings="x.rows")).estimates()
    assert without_marks(estimate) == (make(20), 1)
    assert play(kepware, but(30, 20), stream=StreamSettings(readings="none")).untouched


def test_an_array_beside_a_reading_is_only_a_detail():
    def make(n):
        return {"seq": n, "temp": n / 2, "gateways": [{"id": "g", "value": -n}]}

    [estimate] = play(make, but(30, 20)).estimates()
    assert estimate["temp"] == 10 and "gateways" not in estimate


def test_a_keep_alive_is_no_sample_and_a_delta_frame_is_never_filled_beside():
    def make(slot):
        n, kind = int(slot), "ua-deltaframe" if slot == 19 else "ua-keyframe"
        body = {"DataSetWriterId": 1, "SequenceNumber": n, "MessageType": kind, "Timestamp": iso(n)}
        if slot != n:
            return {"Messages": [body | {"SequenceNumber": n + 1, "MessageType": "ua-keepalive"}]}
        return {"Messages": [body | {"Payload": {"Temp": n / 2}}]}

    bench = play(make, sorted([*but(60, 20, 50), 30.5]))
    assert [body["Messages"][0]["SequenceNumber"] for body in bench.estimates()] == [50]
    assert "late" not in bench.events()


@pytest.mark.parametrize(
    ("good", "bad", "field"),
    [
        (lambda v: {"v": v, "q": True}, {"v": 0, "q": False}, "v"),
        (lambda v: {"value": v, "quality": "Good"}, {"value": 0, "quality": "Bad_Stale"}, "value"),
        (lambda v: {"v": v, "q": 192}, {"v": 0, "q": 24}, "v"),
        (lambda v: {"v": v, "q": 1}, {"v": 0, "q": 0}, "v"),
        (lambda v: {"value": v}, {"error": 2014}, "value"),
        (lambda v: {"Value": v}, {"StatusCode": {"Code": 0x80050000}}, "Value"),
        (lambda v: {"Value": v, "StatusCode": 0}, {"Value": 9, "StatusCode": 2**31}, "Value"),
        (lambda v: {"flow": v, "valid": True}, {"flow": -1, "valid": False}, "flow"),
    ],
)
def test_a_value_of_bad_quality_is_missing(good, bad, field):
    def make(n):
        return {"ts": T0 + n, "data": [{"name": "f", **(bad if n == 19 else good(n / 2))}]}

    bench = play(make, but(30, 20), stream=StreamSettings(method="linear"))
    filled, rebuilt = (body["data"][0] for body in bench.objects()[19:21])
    assert (filled[field], rebuilt[field]) == (9.5, 10)
    assert filled["streamfill"]["filled"] == [field]
    assert rebuilt.keys() == {"name", field, "streamfill"}


def resolved(pack):
    """RFC 8428, section 4.6."""
    base, found = {"bn": "", "bt": 0, "bv": 0}, []
    for record in pack:
        base |= {label: record[label] for label in base if label in record}
        time, value = base["bt"] + record.get("t", 0), base["bv"] + record.get("v", 0)
        found.append((base["bn"] + record["n"], time, value))
    return found


@pytest.mark.parametrize(
    "pack",
    [
        lambda t, v: [{"bn": "d:", "bt": 0, "n": "a", "t": t, "v": v}, {"n": "b", "t": t, "v": -v}],
        lambda t, v: [{"bn": "d:", "bt": t, "n": "a", "v": v}, {"n": "b", "t": 2, "v": -v}],
        lambda t, v: [{"bn": "d:", "bt": t, "n": "a", "t": -1.5, "v": v}, {"n": "b", "v": -v}],
        lambda t, v: [{"bn": "d:", "bt": t, "bv": v, "n": "a"}, {"n": "b", "v": v}],
        lambda t, v: [{"bt": t, "n": "a", "v": v}, {"bt": t + 1, "n": "b", "v": -v}],
    ],
)
def test_a_rebuilt_senml_pack_resolves_to_the_lost_one(pack):
    bench = play(
        lambda n: pack(T0 + 10 * n, n / 4), but(30, 20), stream=StreamSettings(method="linear")
    )
    [estimate] = bench.estimates()
    assert resolved(estimate) == resolved(pack(T0 + 200, 5))
    assert all("streamfill" in record for record in estimate) and not bench.events()


@pytest.mark.parametrize("extra", [{"scale_": 10}, {"bver": 26}])
def test_a_senml_pack_that_must_be_understood_is_left_alone(extra):
    bench = play(lambda n: [{"bt": T0 + n, "n": "temp", "v": n / 4, **extra}], but(30, 20), 1.0)
    assert bench.untouched and bench.counts["passed:senml_extension"] == 29


def test_an_unsigned_field_stays_unsigned():
    bench = Bench()
    for n in but(12, 9):
        bench.send(f"disk free={'nan' if n == 8 else f'{2 * n}u'} {T0 + n}", n)
    bench.wait(3)
    lines = bench.payloads(Kind.REAL, Kind.REBUILT, Kind.REFILLED)
    assert [line.split(b",")[0] for line in lines if b"streamfill" in line] == [
        b"disk free=16u",
        b"disk free=18u",
    ]


def spoilt(document, random):
    """The document with one member, at any depth, removed or replaced by something odd."""
    node = document = json.loads(json.dumps(document))
    while True:
        place = random.choice(list(node) if isinstance(node, dict) else range(len(node)))
        if isinstance(node[place], dict | list) and node[place] and random.random() < 0.75:
            node = node[place]
        elif random.random() < 0.3:
            del node[place]
            return document
        else:
            node[place] = random.choice([None, "", "x", True, -1, 1e308, 2**70, [], {}, [{}], [1]])
            return document


@pytest.mark.parametrize("make", [kepware, neuron, opc_ua, thingsboard, unknown_vendor])
def test_odd_lists_cause_no_fault_and_lose_nothing(make):
    for seed in range(25):
        random, bench, sent = Random(seed), Bench(reload_state=seed < 2), 0
        for n in (n for n in range(60) if random.random() > 0.1):
            bench.send(spoilt(make(n), random) if random.random() < 0.25 else make(n), n)
            sent += 1
        bench.wait(3)
        assert len(bench.objects(Kind.REAL)) == sent
        assert bench.estimates()
