import json

import pytest

from streamfill.relay.messages import Kind
from streamfill.settings.model import FieldSettings, StreamSettings
from streamfill.streams import report
from streamfill.streams.fields.series import Series
from tests.support.bench import Bench


def open_gap(bench, topic="t"):
    for seq in (0, 1, 2, 4):
        bench.send({"seq": seq, "v": seq}, topic=topic)


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b'{"v":1,"pad":"' + b"x" * 2**20 + b'"}', "too_large"),
        (b'{"a":' * 17 + b"1" + b"}" * 17, "too_deep"),
        (b'{"a":' + b"[" * 10**5 + b"]" * 10**5 + b"}", "too_deep"),
        (json.dumps({f"f{i}": i for i in range(257)}).encode(), "too_many_fields"),
        (json.dumps({"f" * 257: 1}).encode(), "too_many_fields"),
        (b'{"v":1,"streamfill":{}}', "already_marked"),
        (b'[{"v":1},{"v":null},{"v":3}]', "list"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_past_a_limit_a_message_is_forwarded_in_its_place_and_counted(payload, reason):
    bench = Bench()
    open_gap(bench)
    bench.send(payload)
    bench.wait(2)
    assert bench.payloads()[-1] == payload
    assert bench.counts[f"passed:{reason}"] == 1
    assert bench.events() == ["rejected"]


def test_fields_that_keep_changing_their_names_do_not_pile_up():
    bench = Bench()
    for seq in range(2000):
        if seq != 1990:
            bench.send({"seq": seq, "v": seq, f"x{seq}": 1.5, f"y{seq}": "a"})
    bench.wait(2)
    [stream] = bench.streams.topics["t"].streams.values()
    assert len(report.kinds(stream)) <= 256
    assert [body["v"] for body in bench.estimates()] == [1990]


def test_a_huge_jump_is_a_restart():
    bench = Bench()
    for seq in (1, 2, 3, 10**15, 10**15 + 1):
        bench.send({"seq": seq, "v": 1})
    assert (len(bench.payloads()), bench.events()) == (5, ["restart"])


def test_one_garbled_counter_does_not_stop_the_repair():
    bench = Bench()
    for at, seq in enumerate([*range(20), 5000, *range(21, 60), 61]):
        bench.send({"seq": seq, "v": at}, at)
    bench.wait(2)
    assert [body["seq"] for body in bench.estimates()] == [60]


def test_a_steady_device_that_reboots_loses_no_reading():
    bench = Bench()
    for at, seq in enumerate([*range(20), *range(20)]):
        bench.send({"seq": seq, "v": 1}, at)
    assert len(bench.payloads()) == 40


@pytest.mark.parametrize(("period", "values"), [(300, [1, 1, 1]), (1, [1, 2, 3, 1, 1])])
def test_a_counter_that_never_moves_loses_no_reading(period, values):
    bench = Bench()
    for at, value in enumerate(values):
        bench.send({"seq": 0, "v": value}, at * period)
    assert [body["v"] for body in bench.objects()] == values


@pytest.mark.parametrize("keyed", [False, True])
def test_streams_beyond_the_limit_pass_until_an_idle_one_is_evicted(keyed):
    bench = Bench(max_streams=2)

    def send(name, counts):
        for seq in counts:
            body = {"seq": seq + 1000 * ord(name), "v": seq, "device": name}
            bench.send(body, topic="t" if keyed else name)

    for name in "abc":
        send(name, (0, 1, 2, 4))
    assert bench.counts["passed:max_streams"] == 4
    bench.wait(60)
    send("c", (5, 6, 8))
    bench.wait(2)
    assert [body["device"] for body in bench.estimates()] == ["a", "b", "c"]
    assert (bench.streams.size, bench.counts["evicted"]) == (2, 1)


def test_a_crowd_on_one_topic_is_repaired_in_order_and_in_time():
    bench = Bench()
    for tick in (0, 1, 2, 3, 5):
        lines = (f"air,room={room} t={tick}.0 {1790000000 + tick}" for room in range(200))
        bench.send("\n".join(lines), tick)
    bench.wait(2)
    assert [output.kind for output in bench.outputs][4:] == [Kind.REBUILT] * 200 + [Kind.REAL]


def test_a_topic_silent_for_a_day_is_forgotten():
    bench = Bench()
    open_gap(bench)
    bench.wait(2 * 86400)
    assert (bench.streams.size, bench.streams.topics) == (0, {})


def test_little_is_held_once_memory_for_it_runs_out():
    bench = Bench(max_held=2000)
    for topic in range(50):
        open_gap(bench, str(topic))
    assert bench.relay.held <= 4
    assert bench.counts["passed:max_held"] >= 46


def test_events_are_rate_limited_and_say_what_was_suppressed():
    bench = Bench(StreamSettings(max_gap=0, max_delay=0))
    for seq in range(300):
        if seq % 4 != 2:
            bench.send({"seq": seq, "v": 1})
    assert bench.events() == ["gap"] * 5
    bench.send({"seq": 310, "v": 1}, 60)
    last = bench.objects(Kind.FURTHER_EVENT)[-1]
    assert last["suppressed"] == bench.counts["event:gap"] - 6


def test_a_fault_in_one_topic_loses_no_message(monkeypatch, caplog):
    bench = Bench()
    open_gap(bench)
    monkeypatch.setattr(Series, "fill", lambda *_, **__: 1 / 0)
    bench.faults, bench.now = 1, 5.0
    bench.send({"seq": 5, "v": 5})
    assert [body["seq"] for body in bench.objects()] == [0, 1, 2, 4, 5]
    assert "ZeroDivisionError" in caplog.text
    assert [topic.received for topic in bench.streams.topics.values()] == [1]


@pytest.mark.parametrize(
    "change",
    [{"max_delay": 1}, {"method": "hold"}, {"fields": {"v": FieldSettings(min=0)}}],
)
def test_new_settings_release_what_is_held_and_apply_to_the_next_gap(change):
    bench = Bench()
    open_gap(bench)
    bench.reconfigure(StreamSettings(**change))
    assert len(bench.payloads()) == 5
    bench.send({"seq": 6, "v": 6})
    bench.wait(2)
    assert [body["v"] for body in bench.estimates()] == [3, 4 if "method" in change else 5]


def test_a_held_retained_reading_never_follows_its_deletion():
    bench = Bench()
    for seq in (0, 1, 3):
        bench.send({"seq": seq, "v": 1}, retain=True)
    bench.send(b"", retain=True)
    bench.wait(2)
    assert [(bool(o.payload), o.retain) for o in bench.outputs][2:] == [
        (True, False),
        (True, True),
        (False, True),
    ]
