"""The figures in the table of limits in docs/guarantees.md, each from both sides."""

import json

import pytest

from streamfill.relay.messages import Kind
from streamfill.settings.model import StreamSettings
from tests.support.bench import WALL, Bench

DAY_S = 86400


def lines(readings, values):
    fields = ",".join(f"f{n}=1" for n in range(values))
    return "\n".join(f"m {fields} {int(WALL) + n}" for n in range(readings))


@pytest.mark.parametrize(
    ("make", "most", "reason"),
    [
        (lambda n: '{"a":' * n + "1" + "}" * n, 16, "too_deep"),
        (lambda n: json.dumps({f"f{i}": i for i in range(n)}), 256, "too_many_fields"),
        (lambda n: json.dumps({"f" * n: 1}), 256, "too_many_fields"),
        (lambda n: lines(n, 1), 4096, "too_many_fields"),
        (lambda n: lines(n, 127), 65536 // 128, "too_many_fields"),  # the time is a value too
    ],
    ids=["levels", "fields", "name", "readings", "values"],
)
def test_a_message_is_read_up_to_a_limit_and_passed_beyond_it(make, most, reason):
    for size, passed in ((most, 0), (most + 1, 1)):
        bench = Bench(StreamSettings(content="events"))
        bench.send(payload := make(size))
        assert (bench.payloads(), bench.counts[f"passed:{reason}"]) == ([payload.encode()], passed)


@pytest.mark.parametrize(("size", "filled"), [(2**16, True), (2**16 + 1, False)])
def test_a_gap_after_a_large_reading_is_left_open(size, filled):
    bench = Bench()
    for seq in (0, 1, 2, 3, 5):
        bench.send(json.dumps({"seq": seq, "temp": seq}).ljust(size), seq)
    bench.wait(2)
    assert (len(bench.estimates()), bench.events()) == ((1, []) if filled else (0, ["gap"]))


@pytest.mark.parametrize(
    ("size", "lost", "filled"),
    [(2**15, 2048, 2048), (2**15, 2049, 0), (2**16, 120, 120), (2**16, 128, 0)],
    ids=["64 MiB", "over 64 MiB", "within the work limit", "past the work limit"],
)
def test_a_gap_whose_messages_would_be_too_large_is_left_open(size, lost, filled):
    bench = Bench(StreamSettings(max_gap=3000))
    for seq in (*range(20), 20 + lost):
        bench.send(json.dumps({"seq": seq, "temp": seq % 7}).ljust(size), seq)
    bench.wait(2)
    assert (bench.counts["estimates"], bench.counts["event:gap"]) == (filled, not filled)


@pytest.mark.parametrize(("jump", "event"), [(10**6, "gap"), (10**6 + 1, "restart")])
def test_a_jump_of_over_a_million_is_a_restart(jump, event):
    bench = Bench()
    for seq in (*range(10), 9 + jump):
        bench.send({"seq": seq, "temp": seq % 7})
    bench.wait(2)
    assert (bench.events(), bench.estimates()) == ([event], [])


def send_steadily(bench, period_s, messages=20):
    for n in range(messages):
        bench.send({"ts": int(WALL) + n * period_s, "temp": n % 7}, n * period_s)


@pytest.mark.parametrize(("messages", "idle_s"), [(20, 10 * 60), (1, 30)])
def test_only_an_idle_stream_is_evicted(messages, idle_s):
    bench = Bench(StreamSettings(max_delay=2), max_streams=1)
    send_steadily(bench, 60, messages)
    for wait_s, topic in ((idle_s + 1.5, "t"), (1, "other")):
        bench.wait(wait_s)
        bench.send({"temp": 1}, topic="other")
        assert list(bench.streams.topics) == [topic]


@pytest.mark.parametrize(("period_s", "kept_s"), [(60, DAY_S), (3600, 100 * 3600)])
def test_a_stream_is_forgotten_after_a_day_or_100_periods_whichever_is_longer(period_s, kept_s):
    bench = Bench()
    send_steadily(bench, period_s)
    bench.wait(kept_s - 1)
    assert bench.streams.size == 1
    bench.wait(2)
    assert bench.streams.size == 0


def test_past_max_held_a_gap_is_filled_with_the_lookahead_at_hand():
    bench = Bench(max_held=2000)
    for seq in (*range(10), *range(11, 15)):
        bench.send({"seq": seq, "temp": seq})
    assert [body["seq"] for body in bench.objects()] == list(range(15))
    assert (len(bench.payloads(Kind.REBUILT)), bench.counts["passed:max_held"]) == (1, 1)
