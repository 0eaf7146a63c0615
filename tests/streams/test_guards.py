"""Guards that seldom act, each with the one situation that needs it."""

import math

import pytest

from streamfill.relay.messages import Kind
from streamfill.settings.model import StreamSettings
from streamfill.settings.values import Duration
from tests.files import logs
from tests.support.bench import WALL, Bench

LONG = StreamSettings(max_gap=1000, method="linear", lookahead=1, max_delay=1.0)


def reading(seq, **more):
    return {"seq": seq, "temp": round(20 + math.sin(seq / 9), 2), **more}


def counts(bench, device=None):
    return [each["seq"] for each in bench.objects() if each.get("device") == device]


def test_a_long_fill_stays_in_order_when_the_other_device_leaves_in_the_middle_of_it():
    """With two devices the slices wait in the relay, so the later ones may not go at once."""
    bench = Bench(LONG, max_streams=2)
    bench.send(reading(0, device="gone"), 0)
    for seq in (*range(40), 640):
        bench.send(reading(seq, device="a"), 100 + seq / 10)
    bench.wait(0.03)
    bench.send(reading(0), topic="newcomer")
    assert bench.counts["evicted"] == 1 and 0 < bench.counts["estimates"] < 600
    bench.wait(1)
    assert counts(bench, "a") == [*range(641)]


def test_a_long_fill_passes_no_real_message_of_another_device():
    bench = Bench(StreamSettings(max_gap=1000, method="linear", lookahead=2))
    for seq in range(40):
        for device in "ab":
            bench.send(reading(seq, device=device), seq / 10)
    bench.send(reading(41, device="b"))
    for seq in (640, 641):
        bench.send(reading(seq, device="a"))
    bench.wait(5)
    order = [(each["device"], each["seq"]) for each in bench.objects()]
    assert order[80:83] == [("b", 40), ("b", 41), ("a", 40)] and len(order) == 684


def test_a_long_fill_passes_no_real_message_that_is_released_with_it():
    bench = Bench(LONG)
    for seq in range(40):
        bench.send(reading(seq), seq / 100)
    bench.send(reading(40, temp=None))
    bench.send(reading(640))
    bench.wait(5)
    assert counts(bench) == [*range(641)]


def test_a_late_reading_follows_its_estimate_if_that_already_waits_in_the_relay():
    bench = Bench(LONG)
    bench.send(reading(0, device="other"))
    for seq in (*range(40), 640):
        bench.send(reading(seq, device="a", ts=WALL + seq), seq / 10)
    bench.wait(0.03)
    bench.send(reading(50, device="a", ts=WALL + 50))
    bench.wait(5)
    assert counts(bench, "a") == [*range(641), 50]


@pytest.mark.parametrize(("last", "rebuilt"), [(245, 0), (253, 3)])
def test_a_byte_counter_that_falls_from_well_short_of_its_top_has_rebooted(last, rebuilt):
    bench = Bench()
    for at, seq in enumerate((*range(200, last + 1), *range(1, 9))):
        bench.send(reading(seq), at)
    bench.wait(5)
    assert len(bench.payloads(Kind.REBUILT)) == rebuilt
    assert ("restart" in bench.events()) == (not rebuilt)


def test_what_looked_like_gaps_is_released_as_soon_as_the_counter_s_step_is_sure():
    bench = Bench(StreamSettings(max_delay=600.0))
    for at in range(10):
        bench.send(reading(10 * at), at)
    assert counts(bench) == [*range(0, 100, 10)]


def test_a_counter_that_skips_each_night_shows_a_loss_and_no_pause(tmp_path):
    """The link is down at night, and the sensor goes on counting."""
    hours = [hour for hour in range(4, 8 * 24) if hour % 24 not in (1, 2, 3)]
    sent = [reading(hour, ts=1790553600 + 3600 * hour) for hour in hours]
    bench = Bench()
    for message in sent:
        bench.send(message, 3600 * message["seq"])
    bench.wait(5)
    assert counts(bench) == [*range(4, 8 * 24)]
    rows = (",".join(map(str, message.values())) for message in sent)
    repaired = logs.repair(tmp_path, logs.text("seq,temp,ts", *rows))
    assert [int(row["seq"]) for row in repaired.table] == [*range(4, 8 * 24)]


@pytest.mark.parametrize("wider", [StreamSettings(max_gap=20), StreamSettings(max_gap=8)])
def test_blanks_that_were_given_up_stay_so_when_max_gap_grows(wider):
    """Their messages have gone, so the estimates would land on others."""
    sent = [reading(seq, temp=None) if 100 <= seq < 108 else reading(seq) for seq in range(120)]
    bench = Bench(StreamSettings(max_gap=3))
    for message in sent:
        if message["seq"] == 106:
            bench.reconfigure(wider)
        bench.send(message, 10 * message["seq"])
    bench.wait(5)
    assert bench.objects() == sent and bench.events() == ["gap"]


def test_blanks_that_were_given_up_stay_so_when_the_device_speeds_up():
    sent = [reading(seq, temp=None) if 100 <= seq < 150 else reading(seq) for seq in range(160)]
    bench = Bench(StreamSettings(max_gap=Duration(60.0)))
    for seq, message in enumerate(sent):
        bench.send(message, 10 * seq if seq < 108 else 972 + seq)
    bench.wait(5)
    assert bench.objects() == sent and "gap" in bench.events()
