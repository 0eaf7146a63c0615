"""Payloads of many shapes, each with one lost message. All values are made up."""

import base64
import json
import math
from random import Random

import pytest

from streamfill.relay.messages import Kind
from streamfill.settings.model import FieldSettings, StreamSettings
from tests.streams.test_content import T0, but, play
from tests.streams.test_lists import spoilt, without_marks
from tests.support.bench import Bench
from tests.support.sites import iso

LINEAR = StreamSettings(method="linear")
LOST = 40


def ramp(n, start=20):
    return start + n / 4


def any_of(n, *choices):
    return Random(n).choice(choices)


def frame(n):
    return bytes([1, n // 12, 7, 200])  # it seldom changes, as a state would


def signal_k(n):
    def update(source, *paths):
        values = [{"path": path, "value": ramp(n, len(path))} for path in paths]
        return {"source": {"label": source, "pgn": 128267}, "timestamp": iso(n), "values": values}

    updates = [update("can0", "depth", "water.temperature"), update("gps", "speed")]
    return {"context": "vessels.self", "updates": updates}


def telegraf(n):
    def metric(cpu):
        fields = {"usage_user": ramp(n, 10 * cpu)}
        tags = {"cpu": f"cpu{cpu}", "host": "a"}
        return {"fields": fields, "name": "cpu", "tags": tags, "timestamp": T0 + 10 * n}

    return {"metrics": [metric(0), metric(1)]}


def charger(n):
    def sampled(measurand, phase, start):
        return {"value": f"{ramp(n, start):.2f}", "measurand": measurand, "phase": phase}

    values = [sampled("Voltage", "L1", 200), sampled("Voltage", "L2", 220)]
    values.append(sampled("Current.Import", "L1", 5))
    return {"connectorId": 1, "meterValue": [{"timestamp": iso(60 * n), "sampledValue": values}]}


def three_deep(n):
    values = [{"DisplayName": name, "Value": ramp(n, len(name))} for name in ("Flow", "Level")]
    data = [{"SourceTimestamp": iso(5 * n), "Values": values}]
    return {"PublishTimestamp": iso(5 * n + 1), "Content": [{"HwId": "plc1", "Data": data}]}


def devices_in_an_array(n):
    def device(k):
        values = [{"name": "temp", "value": ramp(n, k)}, {"name": "hum", "value": ramp(n, 9 * k)}]
        return {"deviceId": f"d{k}", "ts": T0 + 30 * n, "measurements": values}

    return [device(1), device(2)]


def sensors_with_samples(n):
    def sensor(name):
        samples = [{"ts": T0 + 3 * n + k, "value": ramp(3 * n + k, len(name))} for k in range(3)]
        return {"name": name, "readings": samples}

    return {"device": "a", "sensors": [sensor("t"), sensor("hum")]}


def timed_samples(n):
    samples = [{"t": T0 + 5 * n + k, "v": ramp(5 * n + k)} for k in range(5)]
    return {"seq": n, "sent_at": iso(5 * n + 5), "samples": samples}


def stamped(**makers):
    return lambda n: {"ts": T0 + 60 * n} | {name: make(n) for name, make in makers.items()}


WHOLE = {
    "signal k": signal_k,
    "telegraf": telegraf,
    "charger": charger,
    "three deep": three_deep,
    "devices in an array": devices_in_an_array,
    "timed samples": timed_samples,
    "array of samples": lambda n: [{"ts": T0 + 3 * n + k, "t": ramp(3 * n + k)} for k in range(3)],
    "sensors with samples": sensors_with_samples,
    "records": lambda n: {"v": "1", "SetData": [{"Id": 1, "At": iso(n), "Of": {"t": ramp(n)}}]},
    "cells": stamped(cell_mv=lambda n: [3300 + n + k for k in range(16)]),
    "phases": stamped(ENERGY=lambda n: {"Total": ramp(n), "Power": [40 + n, 600 - 2 * n]}),
    "symbols": stamped(U=lambda n: [200 + n, 210 + n, 220 + n], I=lambda n: [ramp(n, 1), 0, 0]),
    "an unused channel": stamped(temps=lambda n: [ramp(n), None, ramp(n, 3)]),
    "a vector": stamped(pos=lambda n: [ramp(n, 0.125), ramp(n, 2), ramp(n, 5)]),
    "relays": stamped(power=ramp, relays=lambda _: [True, False]),
    "objects for phases": stamped(
        freq=ramp, phases=lambda n: [{"voltage": ramp(n, 200 + k), "ok": True} for k in range(3)]
    ),
    "probes beside a reading": stamped(
        vcc=ramp, probes=lambda n: [{"id": f"28.{k}", "temp": ramp(n, k)} for k in range(2)]
    ),
    "samples by offset": stamped(
        data=lambda n: [{"offset": 15 * k, "value": ramp(4 * n + k)} for k in range(4)]
    ),
    "a meter's frequency": stamped(frequency=ramp, Wifi=lambda n: {"RSSI": n}),
    "its own signal": stamped(temp=ramp, rssi=lambda n: -n),
    "a lidar": stamped(wind=ramp, snr=ramp, frequency=ramp),
    "a survey of the link": stamped(rssi=lambda n: -n, snr=ramp),
}


@pytest.mark.parametrize("name", WHOLE)
def test_a_lost_message_comes_back_whole(name):
    make = WHOLE[name]
    bench = play(make, but(50, LOST), stream=LINEAR)
    assert [without_marks(body)[0] for body in bench.estimates()] == [make(LOST)]
    assert bench.objects(Kind.REAL) == [make(n) for n in but(50, LOST)]
    assert not bench.events()


def test_a_list_of_samples_that_comes_at_its_own_pace_comes_back_whole():
    bench = play(timed_samples, but(50, 30, 31, LOST), 5.0, stream=LINEAR)
    rebuilt = [without_marks(body)[0] for body in bench.estimates()]
    assert rebuilt == [*map(timed_samples, (30, 31, LOST))]


def test_an_array_of_tags_comes_back_tag_by_tag():
    def make(n):
        return [{"tag": k, "value": ramp(n, 9 * len(k)), "time": iso(n)} for k in ("a", "bb")]

    bench = play(make, but(50, LOST), stream=LINEAR)
    assert [without_marks(body)[0][0] for body in bench.estimates()] == make(LOST)


def test_a_longer_list_among_lists_of_one_sample_was_not_lost():
    bench = play(lambda n: {"seq": n, "data": [{"v": ramp(n)}] * (1 + (n == LOST))}, range(50))
    assert not bench.estimates()


def radio(n):
    return {"rssi": any_of(n, -90, -97, -104), "snr": any_of(n, 7.5, 9.25)}


def hertz(n):
    return any_of(n, 868100000, 868300000, 868500000)


# What a rebuilt message has, what only a real one has, and the path of its decoded part.
UPLINKS = {
    "chirpstack 3": lambda n: (
        {"applicationID": "1", "deviceName": "a", "devEUI": "0101", "fCnt": n, "fPort": 2},
        {
            "rxInfo": [{"gatewayID": "g", "rssi": -n, "loRaSNR": 7}],
            "txInfo": {"frequency": hertz(n), "dr": 5},
            "adr": True,
            "data": base64.b64encode(frame(n)).decode(),
        },
        "object",
    ),
    "helium": lambda n: (
        {"dev_eui": "0101", "fcnt": n, "id": "ab-12", "port": 1, "reported_at": T0 + 600 * n},
        {
            "hotspots": [{"frequency": hertz(n) / 1e6, "lat": 47.1, **radio(n)}],
            "dc": {"balance": 9000 - n, "nonce": 1},
            "payload": base64.b64encode(frame(n)).decode(),
            "payload_size": 4,
            "uuid": f"u-{n}",
        },
        "decoded",
    ),
    "loriot": lambda n: (
        {"cmd": "rx", "EUI": "0101", "ts": 1000 * (T0 + 600 * n), "fcnt": n, "port": 1},
        {"freq": hertz(n), "toa": 61, "dr": "SF7", "bat": 254, "data": frame(n).hex(), **radio(n)},
        "decoded",
    ),
    "actility": lambda n: (
        {"Time": iso(600 * n), "DevEUI": "0101", "FPort": 2, "FCntUp": n},
        {
            "payload_hex": frame(n).hex(),
            "mic_hex": f"{n:08x}",
            "Lrrid": "08",
            "LrrRSSI": -90.5 - n % 3,
            "LrrLAT": 47.1,
            "SpFact": 7,
            "Channel": any_of(n, "LC1", "LC2"),
            "Frequency": hertz(n) / 1e6,
        },
        "payload",
    ),
    "sigfox": lambda n: (
        {"device": "1A2B", "time": T0 + 600 * n, "seqNumber": n},
        {"station": any_of(n, "0A", "0B"), "data": frame(n).hex(), "lat": 48.0, **radio(n)},
        "",
    ),
    "meshtastic": lambda n: (
        {"from": 2130636288, "to": 4294967295, "type": "telemetry", "timestamp": T0 + 900 * n},
        {"id": Random(n).getrandbits(30), "channel": 0, "hops_away": n % 2, "sender": "!7e"}
        | radio(n),
        "payload",
    ),
    "bluetooth gateway": lambda n: (
        {"id": "A4:C1:38:00:00:01", "model": "TH1", "time": T0 + 60 * n},
        {"rssi": -60 - n % 7, "servicedata": frame(n).hex()},
        "",
    ),
    "wireless m-bus": lambda n: (
        {"media": "water", "id": "00012345", "timestamp": iso(900 * n)},
        {"rssi_dbm": -70 - n % 5, "telegram": frame(n).hex(), "chk": n * 37 % 256},
        "",
    ),
    "packet forwarder": lambda n: (
        {"deveui": "00-80", "fcnt": n, "seqn": n + 5, "port": 1, "time": iso(600 * n)},
        {"chan": n * 5 % 8, "freq": hertz(n) / 1e6, "lsnr": 7.5, "size": 4, "data": "AQI="},
        "",
    ),
    "counted by another name": lambda n: (
        {"dev_id": "a", "counter": n, "time": iso(600 * n)},
        {"payload_raw": "AQI=", "metadata": {"coding_rate": "4/5", "gateways": [radio(n)]}},
        "payload_fields",
    ),
    "home-made": lambda n: (
        {"node": 3, "seq": n},
        {"gateway_id": any_of(n, "a", "b"), "channel": n * 5 % 8, "sf": 7, **radio(n)},
        "",
    ),
}


def uplink(name, n, *, real=True, reading=True):
    kept, transient, part = UPLINKS[name](n)
    said = {"temperature": ramp(n)} if reading else {}
    body = kept | (transient if real else {}) | ({part: said} if part and said else said)
    return {"DevEUI_uplink": body} if name == "actility" else body


@pytest.mark.parametrize("name", UPLINKS)
def test_what_belongs_to_one_transmission_is_left_out(name):
    bench = play(lambda n: uplink(name, n), but(50, LOST), stream=LINEAR)
    rebuilt = [without_marks(body)[0] for body in bench.estimates()]
    assert rebuilt == [uplink(name, LOST, real=False)]


@pytest.mark.parametrize("name", UPLINKS)
def test_an_uplink_without_a_reading_is_not_rebuilt(name):
    assert not play(lambda n: uplink(name, n, reading=False), but(50, LOST)).estimates()


def test_a_message_is_not_rebuilt_from_one_that_held_only_states():
    def make(n):
        return {"seq": n, "door": "open", "mode": 2} | ({} if n == LOST - 1 else {"temp": ramp(n)})

    bench = play(make, but(50, LOST))
    assert (bench.estimates(), bench.events()) == ([], ["gap"])


def test_a_setting_makes_a_reading_of_what_the_radio_says():
    stream = StreamSettings(method="linear", fields={"rssi": FieldSettings(max=0)})
    make = stamped(id=lambda _: "a", temp=ramp, rssi=lambda n: -n)
    assert play(make, but(50, LOST), stream=stream).estimates()[0]["rssi"] == -LOST


NO_FIELDS = {
    "spectrum": lambda n: [ramp(n, k) for k in range(4)],
    "levels": lambda n: [ramp(n, k) for k in range(32)],
    "accel": lambda n: [math.sin(4 * n + k) for k in range(4)],
    "active": lambda n: [3, any_of(n, 17, 250)],
    "error_codes": lambda _: [1.5, 2],
    "current": lambda n: [ramp(n)] * (3 if n == 30 else 2),
    "samples": lambda n: [{"v": ramp(n, k)} for k in range(20)],
}


@pytest.mark.parametrize("name", NO_FIELDS)
def test_any_other_array_is_left_out_and_reported(name):
    bench = play(stamped(temp=ramp, **{name: NO_FIELDS[name]}), but(50, LOST), stream=LINEAR)
    assert [without_marks(body)[0] for body in bench.estimates()] == [stamped(temp=ramp)(LOST)]
    [gap] = bench.objects(Kind.EVENT)
    assert (gap["event"], gap["fields"]) == ("gap", [name])


@pytest.mark.parametrize("name", ["levels", "samples"])
@pytest.mark.parametrize("clock", [lambda n: {"seq": n}, lambda n: {"ts": T0 + n}])
def test_a_lost_run_of_samples_is_reported(name, clock):
    bench = play(lambda n: clock(n) | {name: NO_FIELDS[name](n)}, but(50, LOST))
    assert bench.untouched and bench.events() == ["gap"]


def test_a_missing_number_in_an_array_is_filled_in_its_place():
    bench = Bench(LINEAR)
    for n in range(12):
        bench.send(f'{{"seq": {n}, "volts": [ 1.50, {"null" if n == 9 else 2 * n} ]}}', n)
    bench.wait(3)
    assert bench.payloads()[9].startswith(b'{"seq": 9, "volts": [ 1.50, 18 ], "streamfill"')


def test_probes_that_change_places_are_not_mixed():
    def probes(n):
        both = [{"id": "a", "temp": ramp(n, 0)}, {"id": "b", "temp": ramp(n, 500)}]
        return both if n < LOST else both[::-1]

    [estimate] = play(stamped(vcc=ramp, probes=probes), but(50, LOST)).estimates()
    assert "probes" not in estimate


def test_a_bulky_envelope_is_not_kept_for_each_item():
    def make(n):
        tags = [{"id": f"T{k}", "v": ramp(n, k)} for k in range(100)]
        return {"timestamp": T0 + n, "site": "a", "raw": "A" * 50_000, "values": tags}

    bench = Bench(StreamSettings(method="linear", max_delay=60.0))
    for n in but(16, 12):
        bench.send(make(n), n)
    _, devices = bench.core.save("t")
    assert sum(map(len, devices.values())) < 4 * 3 * len(json.dumps(make(0)))
    bench.flush()
    wanted = {name: value for name, value in make(12).items() if name != "raw"}
    assert [without_marks(body)[0] for body in bench.estimates()] == [wanted]


@pytest.mark.parametrize(
    "payload",
    [
        {f"note{k}": "x" * 100 for k in range(100)} | {"data": [{"id": k} for k in range(200)]},
        [{"bn": "x" * 9000, "bt": T0, "n": "a", "v": 1}, {"n": "a", "t": 1, "v": 2}],
    ],
)
def test_an_envelope_that_cannot_be_made_small_is_passed_on(payload):
    bench = play(lambda _: payload, [0])
    assert bench.untouched and bench.counts["passed:too_many_fields"] == 1


@pytest.mark.parametrize("name", WHOLE)
def test_odd_shapes_cause_no_fault_and_lose_nothing(name):
    estimates = 0
    for seed in range(6):
        random, bench, sent = Random(seed), Bench(LINEAR, reload_state=not seed), 0
        for n in (n for n in range(40) if random.random() > 0.1):
            body = WHOLE[name](n)
            bench.send(spoilt(body, random) if random.random() < 0.25 else body)
            sent += 1
        bench.wait(3)
        assert len(bench.objects(Kind.REAL)) == sent
        estimates += len(bench.estimates())
    assert estimates


def test_the_numbers_of_an_array_are_of_the_kind_that_its_name_says():
    make = stamped(wind_dir=lambda n: [(4 * n + 200) % 360, 90 + n])
    [estimate] = play(make, but(50, LOST), stream=LINEAR).estimates()
    assert estimate["wind_dir"] == [0, 130]
