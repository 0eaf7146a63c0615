"""What holds for any traffic: seeded streams with every fault at once."""

import json
import math
from collections import Counter
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamfill
from streamfill.relay.messages import Kind
from streamfill.settings.model import FieldSettings, StreamSettings
from tests.support.bench import Bench
from tests.support.traffic import audit, lossy_stream

CLOCKS = {
    "counter": lambda i: {"seq": i},
    "time": lambda i: {"ts": 1790000000000 + 100 * i},
    "both": lambda i: {"seq": i, "ts": 1790000000000 + 100 * i},
    "arrival": lambda i: {},
}


def rough_traffic(seed):
    random, clock = Random(seed), CLOCKS[list(CLOCKS)[seed % 4]]
    at, i, sent = 0.0, 0, []
    for _ in range(300):
        at += random.choice([0.1] * 30 + [0, 0.2, 0.3, 5])
        i += random.choice([1] * 30 + [0, -1, -3, 2, 2, 3, 9, 40, -i, 10**7])
        body = {**clock(i), "a": round(random.gauss(0, 1), 2), "b": i % 7, "mode": "eco"}
        if seed % 3 == 0:
            body["id"] = random.choice("xy")
        match random.randrange(30):
            case 0 | 1 | 2:
                body["a"] = None
            case 3:
                del body[random.choice(list(body))]
            case 4:
                body[random.choice(list(body))] = random.choice(["text", [1, 2], True, 1e308, {}])
            case 5:
                body = random.choice([b"", b"\xff", b"21.5", b"nan", b"m v=1", [body, body]])
        payload = body if isinstance(body, bytes) else json.dumps(body).encode()
        sent += [(at, payload)] * random.choice([1] * 20 + [2])
    return sent


def unmarked(payload):
    """A real message with its estimates taken out again."""
    if b"streamfill" not in payload:
        return payload
    document = json.loads(payload)
    for body in document if isinstance(document, list) else [document]:
        body.update(dict.fromkeys(body.pop("streamfill", {"filled": []})["filled"]))
    return json.dumps(document).encode()


def cannot_be_repeats(sent):
    """Those with no clock, and those whose bytes did not come within max_delay before."""
    last = {}
    for at, payload in sent:
        clocked = b'"seq"' in payload or b'"ts"' in payload
        if not clocked or at - last.get(payload, -math.inf) > 2.001:
            yield payload
        last[payload] = at


@pytest.mark.parametrize("seed", range(48))
def test_every_message_leaves_unaltered_and_in_time_and_a_restart_changes_nothing(seed):
    sent, bench, twin = rough_traffic(seed), Bench(), Bench(reload_state=seed < 12)
    for at, payload in sent:
        bench.send(payload, at)
        twin.send(payload, at)
    bench.wait(2)
    twin.wait(2)
    assert twin.outputs == bench.outputs

    real = Counter(map(unmarked, bench.payloads(Kind.REAL)))
    taken = Counter(payload for _, payload in sent)
    assert set(real) == set(taken)
    assert not real - taken
    assert not Counter(cannot_be_repeats(sent)) - real
    assert (taken - real).total() == bench.counts["dropped:repeat"]
    assert bench.relay.held == bench.relay.held_bytes == 0
    for at, output in zip(bench.times, bench.outputs, strict=True):
        if output.kind is Kind.REAL:
            payload = unmarked(output.payload)
            assert any(0 <= at - t + 1e-6 <= 2.001 for t, p in sent if p == payload)
    for estimate in bench.payloads(Kind.REBUILT, Kind.REFILLED):
        assert b"streamfill" in estimate
        assert b"NaN" not in estimate


@pytest.mark.parametrize("clock", CLOCKS)
def test_nothing_is_held_while_no_gap_is_open(clock):
    bench = Bench()
    for i in range(200):
        bench.send({**CLOCKS[clock](i), "v": i % 5}, i / 10)
        assert len(bench.payloads()) == i + 1


@pytest.mark.parametrize("method", ["auto", "dokuchaev", "linear"])
@pytest.mark.parametrize("clock", CLOCKS)
def test_estimates_equal_those_of_repair(clock, method):
    random = np.random.default_rng(1)
    values = np.sin(np.arange(1500) / 3) + random.normal(0, 0.02, 1500)
    lost = random.random(1500) < 0.1
    lost[:20] = lost[-1] = False
    lost[700:730] = True
    expected = streamfill.repair(np.where(lost, np.nan, values), method=method)
    bench = Bench(StreamSettings(method=method, max_delay=1e6))
    for i in np.flatnonzero(~lost).tolist():
        bench.send({**CLOCKS[clock](i), "v": values[i]}, i / 10)
    bench.flush()
    found = bench.estimates()
    assert [body["v"] for body in found] == pytest.approx(
        expected.values[expected.filled], abs=1e-14
    )
    errors = [body["streamfill"]["stderr"]["v"] for body in found]
    wanted = pytest.approx(expected.stderr[expected.filled], rel=0.01, nan_ok=True)
    assert np.array(errors, float) == wanted


def test_blocks_get_the_estimates_of_the_unbroken_series():
    values = np.sin(np.arange(1600) / 3) + np.random.default_rng(2).normal(0, 0.02, 1600)
    blocks = values.reshape(-1, 8).copy()
    blocks[[30, 90, 91, 150]] = np.nan
    expected = streamfill.repair(blocks.ravel())
    bench = Bench(StreamSettings(fields={"a": FieldSettings(kind="block")}))
    for seq, block in enumerate(blocks):
        if not np.isnan(block[0]):
            bench.send({"seq": seq, "a": block.tolist()}, seq / 100)
    found = [value for body in bench.estimates() for value in body["a"]]
    assert found == pytest.approx(expected.values[expected.filled], abs=1e-14)


@pytest.mark.parametrize("seed", range(5))
def test_a_shuffled_lossy_stream_comes_out_whole(seed):
    sent, random, bench = lossy_stream(600, 0.1, seed), Random(seed), Bench()
    order = sorted(sent, key=lambda seq: seq + (seq > 10) * random.uniform(0, 4))
    for at, seq in enumerate(order):
        bench.send(sent[seq], at / 100)
    bench.wait(2)
    result = audit(sent, bench.payloads())
    assert result.whole, result
    assert not result.repeated


def test_streams_sent_on_change_are_almost_never_filled():
    filled = 0
    for seed in range(200):
        random, bench, at = Random(seed), Bench(), 0
        for _ in range(60):
            at += 1 + round(random.expovariate(1 / 90))
            stamp = {"ts": 1790000000 + at} if seed % 2 else {}
            bench.send({**stamp, "v": random.randrange(100)}, at)
        filled += bool(bench.estimates())
        bench.wait(2)
        assert len(bench.payloads(Kind.REAL)) == 60
        assert bench.events().count("irregular") == 1
    assert filled <= 2  # a few first intervals can be regular by chance


@pytest.mark.parametrize("clock", ["time", "arrival"])
@pytest.mark.parametrize("loss", [0.0, 0.05, 0.4])
def test_losses_are_found_through_jitter(clock, loss):
    random, bench, lost = Random(3), Bench(), 0
    for i in range(1000):
        at = 10 * i + random.uniform(0, 1.2)
        if 20 < i < 999 and random.random() < loss:
            lost += 1
        else:
            bench.send({**({"time": round(at, 2)} if clock == "time" else {}), "v": i}, at)
    bench.wait(2)
    assert (len(bench.estimates()), len(bench.payloads(Kind.REAL))) == (lost, 1000 - lost)


@pytest.mark.parametrize("new_period", [2, 5, 15, 20, 60])
def test_a_new_period_is_learned_within_a_few_messages(new_period):
    bench, at = Bench(), 0
    for i in range(200):
        at += 10 if i < 100 else new_period
        if i == 110:
            early = len(bench.estimates())
        if i != 150:
            bench.send({"ts": 1790000000 + at, "v": i}, at)
    assert early <= 3 * max(0, new_period // 10 - 1)
    assert [body["v"] for body in bench.estimates()[early:]] == [150]


def test_losing_every_other_message_is_no_new_period_when_a_counter_says_so():
    bench = Bench()
    for seq in [*range(100), *range(100, 128, 2), *range(128, 170)]:
        bench.send({"seq": seq, "ts": 1790000000 + 600 * seq, "v": seq}, 600 * seq)
    assert len(bench.estimates()) == 14


def test_a_proven_step_outlasts_a_long_loss_of_every_other_message():
    bench = Bench()
    for seq in [*range(10), *range(10, 120, 2)]:
        bench.send({"seq": seq, "v": seq})
    bench.wait(2)
    assert [body["seq"] for body in bench.objects()] == list(range(119))


def test_a_slightly_slow_sensor_with_whole_second_stamps_gets_no_fills():
    bench = Bench()
    for i in range(300):
        bench.send({"ts": 1790000000 + int(1.03 * i), "v": i}, 1.03 * i)
    bench.wait(2)
    assert [body["v"] for body in bench.objects()] == list(range(300))


def test_an_id_that_numbers_the_messages_is_no_key():
    bench = Bench()
    for i in range(100):
        if i != 90:
            bench.send({"id": i, "v": 2 * i}, i / 10)
    bench.wait(2)
    assert [(body["id"], body["v"]) for body in bench.estimates()] == [(90, 180)]


def test_a_counter_shared_by_devices_causes_no_fills():
    random, bench = Random(4), Bench()
    for seq in range(300):
        bench.send({"seq": seq, "device": random.choice("abc"), "v": seq}, seq / 10)
    bench.wait(2)
    assert [body["seq"] for body in bench.objects()] == list(range(300))


def test_a_turn_taken_by_another_type_of_message_is_no_loss():
    bench = Bench()
    for seq in [*range(40), *range(41, 60)]:
        bench.send({"seq": seq, "ts": 1790000000 + seq, "type": "ab"[seq % 4 == 0], "v": seq})
    bench.wait(2)
    assert [(body["seq"], body["type"]) for body in bench.estimates()] == [(40, "b")]


@settings(max_examples=60)
@given(st.lists(st.tuples(st.integers(0, 50), st.booleans()), min_size=10, max_size=120))
def test_a_total_never_falls(steps):
    bench, total = Bench(), 0
    for seq, (step, lost) in enumerate(steps):
        total += step**2
        if not lost:
            bench.send({"seq": seq, "energy_kwh": total / 100}, seq / 100)
    bench.wait(2)
    totals = [body["energy_kwh"] for body in bench.objects()]
    assert totals == sorted(totals)
    assert len(bench.payloads(Kind.REAL)) == sum(not lost for _, lost in steps)


@settings(max_examples=60)
@given(st.lists(st.none() | st.floats(allow_nan=False, allow_infinity=False), max_size=60))
def test_any_numbers_give_valid_json_within_bounds(values):
    bench = Bench(StreamSettings(fields={"b": FieldSettings(min=0, max=99.5)}))
    for seq, value in enumerate(values):
        bench.send({"seq": seq, "a": value, "b": None if value is None else 99 * (seq % 2)})
    bench.wait(2)
    assert len(bench.payloads(Kind.REAL)) == len(values)
    for payload in bench.payloads():
        body = json.loads(payload, parse_constant=pytest.fail)
        assert body["b"] is None or (type(body["b"]) is int and 0 <= body["b"] <= 99)
