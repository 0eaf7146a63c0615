"""`streamfill.Filter`, as a program that embeds it sees it."""

import json
import math
import subprocess
import sys
from datetime import datetime, timedelta
from pathlib import Path
from random import Random

import numpy as np
import pytest

from streamfill import Filter
from streamfill.relay.messages import Message
from streamfill.settings.model import StreamSettings
from tests.streams.devices import SHAPES, device
from tests.support.fleets import rooms
from tests.support.rig import Rig
from tests.support.traffic import lossy_stream

ROOT = Path(__file__).parents[2]
T0 = 1790000000.0


def reading(seq, period=60):
    return json.dumps({"seq": seq, "ts": int(T0 + period * seq), "temp": 20 + seq % 7 / 4})


def until(gateway, now):
    messages = []
    while (due := gateway.next_due) is not None and due <= now:
        messages += gateway.advance(due)
        assert gateway.next_due is None or gateway.next_due > due
    return messages


def holding(**settings):
    """Reading 50 is lost, and 51 has just come."""
    gateway = Filter(**settings)
    for seq in (*range(50), 51):
        gateway.push("a", reading(seq), T0 + 60 * seq)
    return gateway, T0 + 60 * 51


def counts(messages):
    return [json.loads(m.payload)["seq"] for m in messages if m.topic == "repaired/a"]


def python(script, *arguments):
    command = [sys.executable, *(["-c", script] if isinstance(script, str) else [script])]
    done = subprocess.run([*command, *arguments], capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_gap_is_filled_when_it_falls_due_or_at_a_flush():
    gateway, now = holding()
    assert gateway.next_due == now + 2
    assert gateway.advance(now + 1.9) == []
    estimate, real = gateway.advance(now + 2)
    assert json.loads(estimate.payload)["streamfill"]["filled"] == ["temp"]
    assert (real.topic, real.payload, real.retain) == ("repaired/a", reading(51).encode(), False)
    assert holding()[0].flush() == [estimate, real]
    assert (Filter().next_due, Filter().flush(), Filter().advance()) == (None, [], [])


def test_it_gives_what_the_daemon_publishes(tmp_path):
    """With bare numbers, which have estimates of their own, and more events than may go out."""
    sent = [(seq, "s", payload) for seq, payload in lossy_stream(200).items()]
    sent += [(n, "bare", b"%.1f" % (20 + n % 9 / 3)) for n in range(200) if n != 150]
    sent += [(99, f"t/{n}", body) for n in range(120) for body in (b'{"v":1}', b"?", b"??")]
    sent += [(5, "repaired/s", b"1"), (5, "streamfill/other/events", b"{}")]
    rig, gateway, given = (
        Rig(tmp_path, StreamSettings(max_gap=3)),
        Filter(max_gap=3, client_id="gw"),
        [],
    )
    rig.window = 10**4
    for rig.now, topic, payload in sorted(sent, key=lambda each: each[0]):
        rig.pipeline.offer([Message(topic, payload)], at_most_once=False)
        rig.turn()
        given += gateway.push(topic, payload, T0 + rig.now)
    assert [(message.topic, message.payload) for message in given] == rig.crash()
    topics = [message.topic for message in given]
    assert "streamfill/gw/estimates/bare" in topics and "repaired/repaired/s" not in topics
    assert 220 <= topics.count("streamfill/gw/events") < 240


def test_a_peer_s_announced_output_is_left_alone():
    gateway = Filter()
    assert gateway.push("streamfill/b/output", '{"prefix":"clean","topics":["#"]}', T0) == []
    for each in (gateway, Filter.load(gateway.save())):
        assert each.push("clean/a", "1", T0) == []


def play(sent, saves_every=None, **settings):
    gateway, given = Filter(**settings), []
    for count, (now, topic, payload) in enumerate(sent):
        given += until(gateway, now) + gateway.push(topic, payload, now)
        if saves_every and count % saves_every == 0:
            gateway = Filter.load(gateway.save(), **settings)
    return given + gateway.flush()


def traffic(shape):
    sent = device(Random(shape), shape, 200, None)
    sent = [(T0 + at, "t", json.dumps(p) if isinstance(p, dict | list) else p) for at, p, _ in sent]
    return sorted(sent, key=lambda each: each[0])


@pytest.mark.parametrize("shape", SHAPES)
def test_any_device_goes_on_alike_after_each_save(shape):
    assert play(traffic(shape), 3) == play(traffic(shape))


def test_neighbours_go_on_alike_after_each_save():
    sent = [
        (T0 + 60 * row, f"rooms/{room}", json.dumps({"ts": int(T0) + 60 * row, "temp": value}))
        for row, values in enumerate(rooms(700, count=3).round(2).tolist())
        for room, value in enumerate(values)
        if room or not 530 <= row < 680
    ]
    given = play(sent, 97, max_gap=200)
    assert given == play(sent, max_gap=200)
    assert sum(b"neighbours" in message.payload for message in given) >= 150


def test_another_process_knows_a_duplicate_of_what_came_before_the_save(tmp_path):
    gateway, now = holding()
    (tmp_path / "saved").write_bytes(gateway.save())
    script = (
        "import sys, streamfill; gateway = streamfill.Filter.load(open(sys.argv[1], 'rb').read())\n"
        f"print(len(gateway.push('a', {reading(51)!r}, {now + 1}) + gateway.flush()))"
    )
    assert python(script, tmp_path / "saved") == "2\n"


@pytest.mark.parametrize("settings", [{"max_delay": 0}, {"period": "1s"}, {"exclude": ["a"]}])
def test_other_settings_at_a_load_lose_nothing(settings):
    gateway, now = holding()
    loaded = Filter.load(Filter.load(gateway.save(), **settings).save(), **settings)
    assert loaded.next_due >= now
    assert counts(until(loaded, now + 2)) == [50, 51]


def test_the_settings_of_a_load_apply_to_known_topics():
    gateway, now = holding()
    gateway = Filter.load(gateway.save(), max_gap=0)
    assert counts(gateway.push("a", reading(53), now + 120) + gateway.flush()) == [50, 51, 53]


def test_damaged_foreign_and_newer_bytes_are_refused():
    saved = holding()[0].save()
    for data, complaint in [
        (b"", "not from Filter.save"),
        (b'{"some": "json"}', "not from Filter.save"),
        (saved[:-1], "damaged"),
        (saved.replace(b"temp", b"tenp"), "damaged"),
        (saved[:3] + b"\xff" + saved[4:], "newer"),
        (saved[:4] + b"\xff" + saved[5:], "newer"),
    ]:
        with pytest.raises(ValueError, match=complaint):
            Filter.load(data)
    with pytest.raises(TypeError, match=r"Filter\.save"):
        Filter.load("state.bin")
    assert counts(Filter.load(memoryview(saved)).flush()) == [50, 51]


@pytest.mark.parametrize("seed", range(20))
def test_a_clock_that_steps_back_holds_nothing_longer(seed):
    gateway, now = holding(max_delay=0.7)
    now -= Random(seed).uniform(1, 10**seed % T0)
    assert gateway.advance(now) == []
    assert gateway.next_due == pytest.approx(now + 0.7, abs=1e-5)
    assert counts(gateway.advance(gateway.next_due)) == [50, 51]
    until(gateway, 2 * T0)
    assert gateway.next_due is None


def test_a_deadline_moves_on_however_the_times_are_rounded():
    random = Random(0)
    for _ in range(300):
        gateway = Filter()
        for now in (random.random() * 1e5, random.random(), random.random()):
            gateway.push("a", '{"temp":1.5}', now)
        until(gateway, T0)
        assert gateway.next_due is None


@pytest.mark.parametrize("shape", SHAPES)
def test_with_no_delay_allowed_nothing_is_left_due(shape):
    gateway = Filter(max_delay=0)
    for now, topic, payload in traffic(shape):
        gateway.push(topic, payload, now)
        assert gateway.next_due > now


@pytest.mark.parametrize(
    ("arguments", "error", "complaint"),
    [
        (("a", "1", math.nan), ValueError, "now"),
        (("a", "1", math.inf), ValueError, "now"),
        (("a", "1", 1000 * T0), ValueError, "now"),
        (("a", "1", datetime(2026, 1, 1)), TypeError, "now"),
        (("a", {"temp": 1}, 2 * T0), TypeError, "payload"),
        (("a", 21, 2 * T0), TypeError, "payload"),
        ((b"a", "1", 2 * T0), TypeError, "topic"),
        (("a/#", "1", 2 * T0), ValueError, "topic"),
        (("", "1", 2 * T0), ValueError, "topic"),
    ],
)
def test_a_wrong_argument_is_named_and_changes_nothing(arguments, error, complaint):
    gateway, _ = holding()
    before = gateway.save()
    with pytest.raises(error, match=f"^{complaint}: expected"):
        gateway.push(*arguments)
    assert gateway.save() == before


def test_a_buffer_may_be_reused_and_the_retain_flag_is_passed_on():
    gateway, now = holding()
    buffer = bytearray(reading(52).encode())
    gateway.push("a", memoryview(buffer), np.float64(now), retain=True)
    buffer[:] = bytes(len(buffer))
    estimate, _, last = gateway.flush()
    assert (last.payload, last.retain, estimate.retain) == (reading(52).encode(), True, False)


def test_settings_are_spelled_as_in_python_or_in_a_file(tmp_path, monkeypatch):
    monkeypatch.setenv("STREAMFILL_MAX_GAP", "0")  # is for the command line
    for delay in (
        "90s",
        90,
        np.int64(90),
        np.timedelta64(90 * 10**9, "ns"),
        timedelta(minutes=1.5),
    ):
        gateway, now = holding(max_delay=delay, period=None)
        assert gateway.next_due == now + 90
    for fields in ({"air.temp": {"missing": (85,)}}, {"air": {"temp": {"max": 60, "min": None}}}):
        sent = [{"seq": n, "air": {"temp": 85 if n == 20 else 20 + n / 4}} for n in range(30)]
        given = play(
            [(T0 + n, "a", json.dumps(body)) for n, body in enumerate(sent)], fields=fields
        )
        assert json.loads(given[20].payload)["air"]["temp"] == 25
    config = tmp_path / "c.toml"
    config.write_text('output_prefix = "clean"\n[[stream]]\ntopic = "farm/#"')
    gateway = Filter.from_config(str(config))
    for each in (gateway, Filter.load(gateway.save(), config=config)):
        given = each.push("farm/a", "1", T0) + each.push("town/a", "1", T0)
        assert [message.topic for message in given] == ["clean/farm/a"]


@pytest.mark.parametrize(
    ("settings", "error", "complaint"),
    [
        ({"maxgap": 1}, TypeError, "unknown setting 'maxgap'"),
        ({"broker": "mqtt://host"}, TypeError, "unknown setting 'broker'"),
        ({"max_gap": -1}, ValueError, "max_gap: expected"),
        ({"client_id": "a/b"}, ValueError, "client_id: expected"),
        ({"fields": {"temp": 3}}, ValueError, "fields: expected a dict"),
        ({"fields": {"temp": {"kind": "odd"}}}, ValueError, "fields.temp.kind: expected"),
        ({"config": "absent.toml"}, ValueError, "absent.toml: cannot read"),
    ],
)
def test_a_wrong_setting_is_named(settings, error, complaint):
    with pytest.raises(error, match=complaint):
        Filter(**settings)


def test_the_package_loads_nothing_heavy_until_it_is_used():
    script = "import sys, streamfill; print({'numba', 'numpy', 'msgspec'} & {*sys.modules})"
    assert python(script) == "set()\n"


def test_once_warm_it_does_no_io_and_reads_no_clock():
    assert python(Path(__file__).with_name("audited.py")).splitlines() == ["[]", "['time.time']"]


def test_the_asyncio_example_fills_what_was_lost_and_starts_again(tmp_path):
    for _ in range(2):
        lines = python(ROOT / "examples" / "embed_asyncio.py", tmp_path / "state").splitlines()
        repaired = [line for line in lines if line.startswith("repaired/farm/air ")]
        bodies = [json.loads(line.partition(" ")[2]) for line in repaired]
        assert [body["seq"] for body in bodies] == list(range(50))
        assert [body["seq"] for body in bodies if "streamfill" in body] == [20, 21, 48]
