"""A sensor that falls silent is found, whatever went before, and so is its return."""

from itertools import accumulate
from random import Random

import pytest

from streamfill.relay.messages import Kind, Signal
from streamfill.settings.model import StreamSettings
from tests.support.bench import WALL, Bench

UNEVEN = [*accumulate(Random(0).choices(range(3, 40), k=99))]


def told(bench, kind):
    """When each such event came."""
    pairs = zip(bench.times, bench.outputs, strict=True)
    return [at for at, out in pairs if f'"event":"{kind}"'.encode() in out.payload]


def steady(messages, **options):
    bench = Bench(**options)
    for seq in range(messages):
        bench.send({"seq": seq, "temp": 20 + seq % 7 / 2}, 10 * seq)
    return bench


@pytest.mark.parametrize("messages", [20, 301])
@pytest.mark.parametrize(("stale_after", "silence"), [(None, 52), (15.0, 15), (2e5, 2e5)])
def test_young_and_settled_streams_go_stale_alike(messages, stale_after, silence):
    bench = steady(messages, stream=StreamSettings(stale_after=stale_after))
    last = bench.now
    bench.wait(3e5)
    assert told(bench, "stale") == [last + silence]


@pytest.mark.parametrize("reload_state", [False, True])
def test_silence_counts_from_a_reconnection_but_not_from_each(reload_state):
    bench = steady(20, reload_state=reload_state)
    for _ in range(9):
        bench.wait(20)
        bench.step([], Signal.INTERRUPT)
    assert told(bench, "stale") == [190 + 20 + 52]


@pytest.mark.parametrize("clock", ["seq", "ts", "seq ts", ""])
def test_a_sensor_without_a_period_learns_how_long_it_may_be_silent(clock):
    bench = Bench()
    for seq, at in enumerate(UNEVEN):
        clocks = {"seq": seq, "ts": WALL + at}
        bench.send({name: clocks[name] for name in clock.split()} | {"temp": 20 + at % 9 / 2}, at)
    bench.wait(3600)
    assert told(bench, "stale") == [UNEVEN[-1] + 5 * 39 + 2]


def test_a_button_is_never_stale():
    bench = Bench()
    for seq, at in enumerate(UNEVEN):
        bench.send({"seq": seq, "action": ("single", "double")[at % 2], "battery": 90}, at)
    bench.wait(3600)
    assert not told(bench, "stale")


@pytest.mark.parametrize("messages", [20, 301])
def test_a_stale_stream_that_speaks_has_resumed_even_if_nothing_was_lost(messages):
    bench = steady(messages)
    for seq in range(messages, messages + 3):
        bench.send({"seq": seq, "temp": 21.5}, 10 * seq + 100)
    [_, resumed] = bench.objects(Kind.EVENT)
    assert resumed == {"event": "resumed", "topic": "t", "silence": 110}
    assert told(bench, "resumed") == [10 * messages + 100]
