"""Habits of devices that must not cost a real message, or its place."""

import json
import math
from string import ascii_letters

import pytest

from streamfill.relay.messages import Kind, Moment, Signal
from streamfill.settings.model import FieldSettings, StreamSettings
from streamfill.streams.state import keeping
from tests.support.bench import WALL, Bench


def comes_out_whole(messages, times, **flags):
    bench = Bench()
    for message, at in zip(messages, times, strict=False):
        bench.send(message, at, **flags)
    bench.wait(10)
    return bench.objects(Kind.REAL) == messages


def every(period_s):
    return (n * period_s for n in range(10**6))


def retained(bench):
    return [output.payload for output in bench.outputs if output.retain][-1]


def saved_bytes(bench, topic="t"):
    snapshot = keeping.save(bench.streams.topics[topic], whole=True)
    return len(snapshot.topic) + sum(map(len, snapshot.devices.values()))


@pytest.mark.parametrize("clock", ["uptime_ms", "millis", "seq"])
@pytest.mark.parametrize(("asleep_s", "awake"), [(3600, 6), (5, 6), (1, 6), (60, 1), (3, 2)])
def test_a_device_that_wakes_and_starts_from_zero_loses_nothing(clock, asleep_s, awake):
    messages = [{clock: 1000 * n, "leak": 0} for _ in range(24) for n in range(1, awake + 1)]
    times = [asleep_s * wake + n / 10 for wake in range(24) for n in range(awake)]
    assert comes_out_whole(messages, times)


@pytest.mark.parametrize("period_s", [0, 0.3, 1, 10])
@pytest.mark.parametrize("retain", [False, True])
@pytest.mark.parametrize(
    "lap", [(0, 1), (1, 2), (0, 1, 2), (0, 1, 2, 3), (2, 3, 0, 1), (1, 2, 3, 4), (5, 6, 7, 8)]
)
def test_a_short_counter_loses_no_change_of_state(lap, period_s, retain):
    doors = [{"seq": lap[n % len(lap)], "door": ("open", "closed")[n % 2]} for n in range(21)]
    assert comes_out_whole(doors, every(period_s), retain=retain)


def test_a_counter_that_stays_at_zero_drops_no_command():
    assert comes_out_whole([{"sequence_id": "0", "command": "jog"}] * 4, every(0.1))


def test_an_old_fix_said_again_is_no_repeat_after_max_delay():
    fixes = [{"tst": 1790000000 + 60 * min(n, 9), "lat": 47 + min(n, 9) / 8} for n in range(13)]
    assert comes_out_whole(fixes, [0] * 10 + [3, 6, 9])


@pytest.mark.parametrize("clock", [{"seq": 1}, {"ts": 10}, {"seq": 1, "ts": 10}])
@pytest.mark.parametrize("back", [1, 3])
def test_a_true_repeat_is_dropped(clock, back):
    bench = Bench()
    sent = [{k: 1790000000 + n * step for k, step in clock.items()} | {"v": n} for n in range(20)]
    for message in (*sent, sent[-back]):
        bench.send(message)
    assert (bench.objects(), bench.counts["dropped:repeat"]) == (sent, 1)


def test_an_event_does_not_overtake_a_held_status():
    bench = Bench()
    for n in (*range(19), 20):
        bench.send({"type": "status", "ts": 1790000000 + 10 * n, "volts": 12 + n / 8}, retain=True)
    bench.send({"type": "event", "ts": 1790000201, "door": "open"}, 1, retain=True)
    bench.wait(2)
    assert [body["ts"] % 1000 for body in bench.objects()][-3:] == [190, 200, 201]
    assert b"open" in retained(bench)


def test_no_device_s_held_reading_follows_a_deletion():
    bench = Bench()
    for device, seq in (
        *zip("aaabbb", (0, 1, 2, 500, 501, 502), strict=True),
        ("a", 4),
        ("b", 504),
    ):
        bench.send({"device": device, "seq": seq, "v": seq / 8}, retain=True)
    bench.send(b"", 1, retain=True)
    bench.wait(5)
    assert retained(bench) == b""


@pytest.mark.parametrize("between", [b"", b"offline"])
def test_a_copy_that_restores_the_retained_message_is_no_repeat(between):
    bench = Bench()
    for payload in (*({"seq": seq, "v": 1.5} for seq in range(3)), between, {"seq": 2, "v": 1.5}):
        bench.send(payload, retain=True)
    assert json.loads(retained(bench))["seq"] == 2


def test_lowering_max_delay_strands_no_message_with_a_missing_value():
    bench = Bench(StreamSettings(max_delay=60))
    for seq, value in enumerate([1.0, 2.0, 3.0, None]):
        bench.send({"seq": seq, "v": value}, seq)
    bench.reconfigure(StreamSettings(max_delay=2))
    bench.send({"seq": 4, "v": None}, 5)
    bench.wait(2)
    assert [body["seq"] for body in bench.objects()] == [0, 1, 2, 3, 4]


def test_a_late_message_is_not_followed_by_its_own_estimate():
    bench = Bench(StreamSettings(lookahead=1))
    for seq, value in ((0, 0), (1, 1), (2, 2), (4, None), (3, 3), (5, 5)):
        bench.send({"seq": seq, "v": value})
    assert [(body["seq"], body["v"]) for body in bench.objects()] == [(n, n) for n in range(6)]


@pytest.mark.parametrize(("base", "old"), [(0, (1, 7)), (1000, (-1, 0, 1, 7))])
def test_old_messages_that_look_like_a_restart_get_no_fills_between_them(base, old):
    bench = Bench()
    for at, seq in enumerate([*range(2, 12), *old, 12, 13]):
        bench.send({"seq": base + seq, "v": seq}, 3 * at)
    bench.wait(2)
    assert (len(bench.payloads()), bench.estimates()) == (12 + len(old), [])


def test_a_gap_soon_after_a_true_restart_is_filled():
    bench = Bench()
    for at, seq in enumerate([*range(20), 0, 1, 2, 4]):
        bench.send({"seq": seq, "v": at + (at == 23)}, at)
    bench.wait(2)
    assert [(body["seq"], body["v"]) for body in bench.estimates()] == [(3, 23)]


def test_idle_devices_of_a_live_topic_make_room_for_another():
    bench = Bench(max_streams=100)
    for n in range(100):
        bench.send({"mac": f"m{n}", "rssi": -70}, n, topic="scanner")
    for hour in range(1, 5):
        bench.send({"mac": "m99", "rssi": -60 - hour}, 3600 * hour, topic="scanner")
        bench.send({"seq": hour, "v": 1.5}, topic="boiler")
    assert (bench.counts["passed:max_streams"], bench.streams.size) == (0, 100)


def test_a_stranger_at_the_limit_ends_no_wait_for_a_swapped_message():
    bench = Bench(max_streams=1)
    for mac, seq in (("mine", 0), ("mine", 1), ("mine", 2), ("mine", 4), ("new", 70), ("mine", 3)):
        bench.send({"mac": mac, "seq": seq, "v": seq})
    assert [body["seq"] for body in bench.objects()] == [0, 1, 2, 3, 4, 70]


def test_a_stranger_in_a_message_costs_the_known_devices_no_sample():
    bench = Bench(max_streams=1)
    for n in range(12):
        stranger = f"\nair,room=b t=1 {1790000000 + n}" * (n == 9)
        bench.send(f"air,room=a t={n} {1790000000 + n}{stranger}", n)
    bench.wait(2)
    assert (bench.counts["passed:max_streams"], bench.counts["estimates"]) == (1, 0)


@pytest.mark.parametrize(
    "large",
    [
        lambda seq: {"seq": seq, "v": seq if seq < 4 else None, "image": "x" * 60_000},
        lambda seq: {"seq": seq, "v": seq if seq < 4 else None, "image": "x" * 10**6},
        lambda seq: {"seq": 100 - seq, "v": 1, "image": "x" * 10**6},
        lambda seq: f"m,tag={'x' * 10**6} v={seq}",
    ],
)
def test_little_of_a_large_payload_is_kept_once_it_has_left(large):
    bench = Bench()
    for seq in range(18):
        bench.send(large(seq), 3 * seq)
    bench.wait(60)
    assert len(bench.payloads(Kind.REAL)) == 18
    assert saved_bytes(bench) < 140_000


@pytest.mark.parametrize("number", [b"1.5e308", b"-1.79E+308", b"0.001e310"])
def test_a_large_reading_beside_a_nan_stays(number):
    bench = Bench()
    for seq in range(8):
        a, b = (b"nan", number) if seq == 6 else (b"%d.5" % seq, b"2.0")
        bench.send(b'{"seq":%d,"a":%s,"b":%s}' % (seq, a, b), seq)
    bench.wait(2)
    assert b'"a":6.5,"b":%s' % number in bench.payloads()[6]


def test_a_short_gap_in_a_stream_without_numbers_is_reported():
    bench = Bench()
    for seq in (*range(10), *range(13, 20)):
        bench.send({"seq": seq, "text": f"line {seq}"}, seq)
    assert [(e["event"], e["missing"]) for e in bench.objects(Kind.EVENT)] == [("gap", 3)]


def test_a_block_s_mark_is_valid_json_however_large_its_errors():
    bench = Bench(StreamSettings(fields={"a": FieldSettings(kind="block")}))
    for seq in (*range(50), *range(51, 60)):
        bench.send({"seq": seq, "a": [1.7e308 * math.sin((4 * seq + i) ** 2) for i in range(4)]})
    [payload] = bench.payloads(Kind.REBUILT)
    json.loads(payload, parse_constant=pytest.fail)


def test_a_clock_that_leaps_for_ever_can_still_be_saved():
    bench = Bench()
    for lap in range(6):
        for leap in range(28):
            for n in range(12):
                bench.send(
                    {"ts_ns": leap * 3 * 10**17 + 2 * n, "v": (n + lap) % 7}, bench.now + 0.01
                )
    assert bench.stream().tally.lost > 2**60
    assert keeping.save(bench.streams.topics["t"], whole=True).devices


def test_a_reconnection_is_a_change_that_gets_saved():
    bench = Bench()
    for seq in range(10):
        bench.send({"seq": seq, "v": 1.5}, 10 * seq)
    keeping.save(topic := bench.streams.topics["t"])
    assert not any(keeping.save(topic).devices.values())
    bench.core.step(Moment(11, bench.now, WALL + bench.now), signal=Signal.INTERRUPT)
    assert bench.relay.collect().topics == {"t"}
    assert all(keeping.save(topic).devices.values())


def test_one_message_causes_only_so_many_estimates_and_reports_the_rest():
    def line(n):
        fields = ",".join(f"{c}={(n * n + 7 * k * n) % 10}" for k, c in enumerate(ascii_letters))
        return f"m {fields},seq={n if n < 8 else 17 * n - 108 - n // 2}i"

    bench, payload = Bench(StreamSettings(method="linear")), "\n".join(map(line, range(256)))
    bench.send(payload)
    bench.wait(2)
    assert bench.payloads(Kind.REAL) == [payload.encode()]
    most = 2 * 16 * 5000  # two calls, each with gaps of 16
    assert most / 2 < bench.counts["filled"] <= most
    assert bench.counts["event:gap"] > 100


def test_a_long_redelivery_is_dropped_whole():
    bench, sent = Bench(), [{"seq": seq, "v": seq % 9} for seq in range(700)]
    for redelivered in (False, True):
        for message in sent:
            bench.send(message, bench.now + 1, redelivered=redelivered)
    assert bench.objects() == sent
