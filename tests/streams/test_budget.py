"""However much is to be estimated at once, a step is short, and no message overstays."""

import json
import math
from collections import Counter
from random import Random

import pytest

import streamfill
from streamfill.engine.context import estimate
from streamfill.relay.messages import Kind, Message, Moment
from streamfill.settings.model import StreamSettings
from tests.files import logs
from tests.support.bench import WALL, Bench

FIELDS = [f"temp{n}" for n in range(10)]


def rounds(devices, numbers, topic):
    """Each round's messages, with every field on a random walk."""
    random, levels = Random(0), Counter()
    for number in range(max(numbers) + 1):
        for name in ((device, field) for device in range(devices) for field in FIELDS):
            levels[name] += random.gauss(0, 1)
        readings = [
            {"device": f"d{device}", "seq": number}
            | {field: round(100 + levels[device, field], 2) for field in FIELDS}
            for device in range(devices)
        ]
        if number in numbers:
            yield [Message(topic.format(**each), json.dumps(each).encode()) for each in readings]


def lose_a_round(devices, topic="s/{device}", sent=24):
    """Gives the bench, and how many estimates each step put out."""
    bench, sizes = Bench(StreamSettings(key=("device",))), []
    for at, messages in enumerate(rounds(devices, [*range(sent), sent + 1], topic)):
        bench.wait(120 if at == sent else 60)
        arrived = bench.now
        for message in messages:
            bench.now += 0.0001
            bench.step([message])
    while bench.relay.held:
        bench.now, before = max(bench.now, bench.relay.next_due()), bench.counts["estimates"]
        bench.step([])
        sizes.append(bench.counts["estimates"] - before)
        bench.now += 0.001 * sizes[-1]  # as long as the work might take
    assert bench.times[-1] - arrived <= 2.1
    return bench, sizes


@pytest.mark.parametrize("topic", ["s/{device}", "site"])
def test_a_lost_round_is_filled_in_slices_in_time_and_with_honest_errors(topic):
    bench, sizes = lose_a_round(1000, topic, sent=16)
    assert sum(sizes) == 1000 and max(sizes) <= 40 and "gap" not in bench.events()
    [truth] = rounds(1000, [16], "s/{device}")
    lost = {each["device"]: each for each in map(json.loads, (m.payload for m in truth))}
    within = [
        abs(each[field] - lost[each["device"]][field]) < 2 * each["streamfill"]["stderr"][field]
        for each in bench.estimates()
        for field in FIELDS
    ]
    assert 0.85 < sum(within) / len(within) < 0.99


@pytest.mark.parametrize(("devices", "least", "most"), [(2, 20, 20), (60, 1, 150)])
def test_only_so_many_search_for_neighbours_at_once(devices, least, most, monkeypatch):
    searches = []
    monkeypatch.setattr(estimate, "_worth_keeping", lambda *arguments: searches.append(arguments))
    lose_a_round(devices, sent=260)
    assert least <= len(searches) <= most


def test_a_filter_serves_all_that_is_due_in_one_call():
    gateway, out = streamfill.Filter(), []
    for at, messages in enumerate(rounds(300, [*range(12), 13], "s/{device}")):
        for message in messages:
            gateway.push(message.topic, message.payload, now=WALL + at)
    out = gateway.advance(WALL + 14)
    assert len(out) == 600 and gateway.next_due > WALL + 14


def outages(topics, max_delay):
    bench = Bench(StreamSettings(max_gap=10_000, method="linear", max_delay=max_delay))
    for seq in (*range(20), 10_020):
        for topic in range(topics):
            bench.send({"seq": seq, "temp": seq % 7}, topic=f"t{topic}")
    return bench


@pytest.mark.parametrize(("max_delay", "filled"), [(2.0, 2), (60.0, 5)])
def test_long_fills_that_would_not_be_out_in_time_are_reported(max_delay, filled):
    bench = outages(6, max_delay)
    bench.wait(max_delay)
    assert (bench.counts["estimates"], bench.counts["event:gap"]) == (10_000 * filled, 6 - filled)


def test_a_long_fill_that_is_overdue_still_goes_out_in_slices_and_in_order():
    bench = outages(1, max_delay=2.0)
    bench.wait(0.3)
    bench.now, sizes = 5.0, []  # the machine was busy
    while bench.relay.held:
        before = len(bench.outputs)
        bench.step([])
        sizes.append(len(bench.outputs) - before)
    assert max(sizes) < 1000 and [each["seq"] for each in bench.objects()] == [*range(10_021)]


def test_a_processor_that_never_finishes_strands_nothing(monkeypatch):
    bench, flush = outages(1, max_delay=0.01), Bench().streams.flush.__func__

    def unfinished(self, topic, moment, through):
        actions = flush(self, topic, Moment(moment.step, 0.0, WALL), -math.inf)
        actions.is_unfinished, actions.wake_at = True, math.inf
        return actions

    monkeypatch.setattr(type(bench.streams), "flush", unfinished)
    bench.relay.expect("t0", math.inf)
    bench.wait(1)
    assert len(bench.payloads(Kind.REAL)) == 21


def test_long_fills_go_on_after_the_wall_clock_steps_back():
    bench = Bench(StreamSettings(max_gap=9000, method="linear"))
    for start in range(0, 8 * 9000, 9000):
        for seq in range(start, start + 40):
            bench.send({"seq": seq, "temp": seq % 7})
        bench.wall_step = -86400.0
        bench.wait(2)
    assert bench.counts["estimates"] == 7 * 8960


def test_a_dump_has_no_budget(tmp_path):
    counts = [seq for start in range(0, 8 * 9000, 9000) for seq in range(start, start + 40)]
    lines = [f'farm/air {{"seq":{seq},"temp":{seq % 7}}}' for seq in counts]
    repaired = logs.repair(tmp_path, logs.text(*lines), "--max-gap", 9000, "--method", "linear")
    assert len(repaired.lines) == counts[-1] + 1
