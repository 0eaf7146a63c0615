"""The fast path changes no outcome, and the usual payloads do take it."""

from random import Random

import pytest

from streamfill.relay.messages import Signal
from streamfill.settings.model import StreamSettings
from streamfill.streams import report
from streamfill.streams.records import Batch
from streamfill.streams.state import keeping, load_device, save_device
from streamfill.streams.topic import Topic
from tests.streams.devices import SETTINGS, SHAPES, device
from tests.support.bench import WALL, Bench
from tests.support.fleets import rooms


def play(shape, seed):
    """All that can be seen of a run: the output with its times, and the state now and then."""
    random, seen = Random(f"{shape} {seed}"), []
    bench = Bench(random.choice(SETTINGS), max_streams=3)
    names = random.choice([[None], [None], ["a", "b"]])
    sent = [each for name in names for each in device(random, shape, 600 // len(names), name)]
    for at, payload, flags in sorted(sent, key=lambda each: each[0]):
        bench.send(payload, at, **flags)
        seen.append(bench.relay.next_due())
        event = random.randrange(600)
        if event < 6:
            seen.append(state(bench))
        elif event < 8:
            bench.send({"temp": 1.5}, topic=f"other/{len(seen)}")
        elif event < 10:
            bench.step([], [Signal.INTERRUPT, Signal.FLUSH][event % 2])
        elif event == 10:
            bench.reconfigure(random.choice(SETTINGS))
    seen.append(state(bench))
    bench.wait(2e5)
    return [*zip(bench.times, bench.outputs, strict=True), *seen, +bench.counts]


def play_neighbours(seed):
    """Rooms in one climate, each with outages that the others' newest readings help to fill."""
    random, sent = Random(seed), []
    stream = StreamSettings(max_gap=100, lookahead=(1, 8)[seed % 2], max_delay=600.0)
    bench, truth = Bench(stream), rooms(760, count=4, seed=seed).round(2)
    for room, topic in enumerate(("rooms/a", "rooms/b", "rooms/shared", "rooms/shared")):
        first, phase = 560 + 45 * room + random.randrange(10), random.uniform(0, 9)
        for row, value in enumerate(truth[:, room].tolist()):
            at = 10 * row + phase
            payload = {"device": f"d{room}", "ts": round(WALL + at, 1), "temp": value}
            if not first <= row < first + 30 and random.random() > 0.005:
                sent.append((at, topic, payload | ({"seq": row} if room % 2 else {})))
    for at, topic, payload in sorted(sent, key=lambda each: each[0]):
        bench.send(payload, at, topic)
    helped = {e["device"] for e in bench.estimates() if e["streamfill"]["method"] == "neighbours"}
    assert len(helped) == 4
    return [*zip(bench.times, bench.outputs, strict=True), state(bench), +bench.counts]


def state(bench):
    """What is saved, apart from how the waiting samples are cut into batches."""
    saved = {name: keeping.save(topic) for name, topic in bench.streams.topics.items()}
    return {
        name: (body, {key: data and unbatched(data) for key, data in devices.items()})
        for name, (body, devices) in saved.items()
    }


def unbatched(device):
    stream = load_device(device)
    singles = (single for batch in stream.reorderer.waiting for single in batch.split())
    stream.reorderer.waiting = [Batch(single.first) for single in singles]
    return save_device(stream)


def check(play, *case):
    with_it = play(*case)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("streamfill.streams.fastpath.expectations.shape_of", lambda *_: None)
        without = play(*case)
    for one, other in zip(with_it, without, strict=True):
        assert one == other, case


@pytest.mark.parametrize("shape", SHAPES)
def test_output_and_saved_state_are_the_same_with_and_without_it(shape):
    for seed in range(3):
        check(play, shape, seed)


@pytest.mark.parametrize("seed", range(2))
def test_neighbours_give_the_same_help_with_and_without_it(seed):
    check(play_neighbours, seed)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_usual_payloads_take_it_even_behind_a_gap(shape, monkeypatch):
    bench, batches, deliver = Bench(StreamSettings(max_delay=600.0)), [], Topic.deliver
    monkeypatch.setattr(Topic, "deliver", lambda *args: batches.append(deliver(*args)))
    for count in range(690, 1190):
        if count == 1120:
            batches.clear()
        if count != 1140:
            bench.send(SHAPES[shape](count, 1790000000 + count, 20.5 + count % 7), count)
    assert len(batches) < 20
    assert bench.counts["estimates"] == (shape != "text")


def test_a_report_counts_the_messages_that_came_as_expected():
    bench = Bench()
    for count in range(70):
        bench.send({"seq": count, "temp": 20.5 + count % 7}, count)
    topic = bench.streams.topics["t"]
    assert topic.expectations["json "].batch
    assert report.row(topic, *report.listed(topic))["samples"] == 70


def test_what_can_never_be_repaired_has_no_stream_or_no_engine():
    bench = Bench()
    for count in range(200):
        bench.send({"temp": 20.5 + count % 7}, count, topic="boiler/set")
        bench.send({"seq": count, "temp": 20.5 + count % 7}, topic="pump/set")
    assert len(bench.payloads()) == 400
    assert not bench.streams.topics["boiler/set"].streams
    series = bench.stream("pump/set").fields.numbers["temp"]
    assert series.driver.channel is None and len(series.driver.unfed) < 100


if __name__ == "__main__":  # a longer search: python -m tests.streams.test_fastpath FIRST LAST
    import sys

    for seed in range(*map(int, sys.argv[1:])):
        for shape in SHAPES:
            check(play, shape, seed)
        check(play_neighbours, seed)
