"""One partition without Kafka, so that a crash can fall after any record of the changelog."""

import json
import zlib
from pathlib import Path
from random import Random

import msgspec
import pytest

from streamfill.cluster import records
from streamfill.cluster.partition import Partition
from streamfill.cluster.records import Record, Route
from streamfill.cluster.state import blobs, journal
from streamfill.relay.messages import Message
from streamfill.settings.model import FieldSettings, Settings, StreamSettings
from streamfill.streams.state import VERSION, NewerState
from tests.cluster.rig import START_MS, WITH_A_GAP
from tests.support.fleets import over_linear, rooms
from tests.support.traffic import as_released, audit, by_topic, lossy_stream

FORMAT_1 = Path(__file__).with_name("store-format-1.msgpack")


class Worker:
    """Does what the sink does, with a list for the changelog."""

    def __init__(self, changelog=(), stream=None, **limits):
        self.changelog, self.offset = list(changelog), 0
        fallback = stream or StreamSettings()
        self.partition = Partition(
            Settings(client_id="", state_dir="", fallback=fallback, **limits)
        )
        self.outputs = self.partition.restore(sorted(self.store.items()))

    @property
    def store(self):
        return {key: value for key, value in dict(self.changelog).items() if value is not None}

    def take(self, key, value, at_s, headers=()):
        stamp_ms = START_MS + round(1000 * at_s)
        self.outputs += self.partition.take(self.offset, stamp_ms, Record(key, value, [*headers]))
        self.offset += 1

    def feed(self, key, sent):
        for seq, payload in sent.items():
            self.take(key, payload, seq)
        return self

    def save(self, **options):
        self.changelog += self.partition.save(**options)
        return self

    def tick(self, time_s, behind=0):
        if self.partition.plan(time_s, self.offset, self.offset + behind):
            self.save()
            self.outputs += self.partition.release()
            self.save()

    def values(self, key, route=Route.REPAIRED):
        return [record.value for way, record in self.outputs if (way, record.key) == (route, key)]


def test_keys_of_one_partition_fill_each_other_s_outages_through_a_takeover():
    truth, stream = rooms(700, count=2).round(2), StreamSettings(max_gap=200)
    worker = Worker(stream=stream)
    for row, values in enumerate(truth.tolist()):
        if row == 600:
            offset, worker = worker.offset, Worker(worker.save().changelog, stream)
            worker.offset = offset
        for room, value in enumerate(values):
            if room or not 530 <= row < 680:
                reading = {"ts": 1790000000 + 60 * row, "temp": value}
                worker.take(b"%d" % room, json.dumps(reading).encode(), 60 * row)
    filled = [body["temp"] for body in map(json.loads, worker.values(b"0")) if "streamfill" in body]
    assert over_linear(filled, truth[:, 0], 530, 150) < 0.25


@pytest.mark.parametrize("seed", range(6))
def test_crashes_anywhere_lose_nothing_and_repeat_exactly(seed, monkeypatch):
    monkeypatch.setattr(journal, "ENTRIES_PER_KEY", 8)
    monkeypatch.setattr(journal, "SPARE_ENTRIES", 0)
    monkeypatch.setattr(journal, "PART_BYTES", 3000)
    monkeypatch.setattr(blobs, "PART_BYTES", 3000)
    random, streams = Random(seed), {b"%d" % n: lossy_stream(200, 0.1, n) for n in range(3)}
    log = [(key, sent[n], n) for n in range(200) for key, sent in streams.items() if n in sent]
    worker, outputs = Worker(), []
    committed = end = time_s = crashes = 0
    while committed < len(log):
        worker.offset, end = committed, end + random.randint(0, 30)
        for record in log[committed:end]:
            worker.take(*record)
        worker.tick(time_s)
        time_s += 3
        safe = len(worker.changelog)
        if random.random() < 0.3 and worker.partition.plan(time_s, worker.offset, worker.offset):
            safe = len(worker.save().changelog)
            worker.outputs += worker.partition.release()
        worker.save(committing=True)
        if random.random() < 0.5:
            committed = worker.offset
            continue
        outputs, crashes = outputs + worker.outputs, crashes + 1
        worker = Worker(worker.changelog[: random.randint(safe, len(worker.changelog))]).save()
    worker.tick(time_s)
    worker.tick(time_s + 3)
    worker.outputs = outputs + worker.outputs
    assert crashes > 10
    for key, sent in streams.items():
        assert audit(sent, worker.values(key)).whole


def test_a_silence_waits_for_real_time_and_for_the_backlog():
    worker = Worker().feed(b"k", WITH_A_GAP)
    worker.tick(100, behind=5)
    worker.tick(200, behind=5)
    assert len(worker.values(b"k")) == 18
    worker = Worker().feed(b"k", WITH_A_GAP)
    worker.tick(100)
    worker.tick(101.9)
    assert len(worker.values(b"k")) == 18
    worker.tick(102)
    assert audit(WITH_A_GAP, worker.values(b"k")).whole


def test_a_silence_ends_on_a_partition_that_is_never_read_to_its_end():
    worker = Worker().feed(b"k", WITH_A_GAP)
    for time_s in range(5):
        worker.take(b"other", b"x", 0)
        worker.tick(time_s, behind=1)
    assert audit(WITH_A_GAP, worker.values(b"k")).whole


@pytest.mark.parametrize("stamps_s", [[0] * 24, [10**9, *range(23)], range(24, 0, -1)])
def test_odd_timestamps_do_not_put_off_a_release(stamps_s):
    sent, worker = lossy_stream(25, loss=0), Worker()
    del sent[18]
    for time_s, (payload, at_s) in enumerate(zip(sent.values(), stamps_s, strict=True)):
        worker.take(b"k", payload, at_s)
        worker.tick(time_s)
    assert audit(sent, worker.values(b"k")).whole


def test_a_new_connection_of_the_bridge_is_no_gap_in_arrival_times():
    def estimates(second_connection):
        worker = Worker()
        for at_s in (*range(40), *range(43, 60)):
            message = Message("k", b'{"v":%d.5}' % at_s)
            record = records.from_mqtt(message, b"a" if at_s < 40 else second_connection)
            worker.take(record.key, record.value, at_s, record.headers)
        return sum(b"streamfill" in value for value in worker.values(b"k"))

    assert (estimates(b"a"), estimates(b"b")) == (3, 0)


def test_slow_keys_are_not_saved_whole_for_each_record_and_the_journal_is_bounded():
    worker, sent = Worker(), lossy_stream(400)
    for seq, payload in sent.items():
        for key in range(20):
            worker.take(b"%d" % key, payload, seq)
        worker.save(committing=True)
    snapshots = [key for key, value in worker.changelog if value and key[0] == blobs.Sort.SNAPSHOT]
    assert len(snapshots) < worker.offset / 50
    assert len(worker.store) < 20 + len(sent) / 2


def test_keys_that_come_and_go_leave_nothing_behind():
    worker = Worker(max_streams=5)
    for key in range(200):
        worker.take(b"%d" % key, b'{"v":1}', 60 * key)
        worker.save(committing=True)
    assert list(worker.partition.clocks) == ["195", "196", "197", "198", "199"]
    assert list(Worker(worker.changelog).partition.clocks) == list(worker.partition.clocks)
    worker.tick(0)
    worker.tick(2 * 86400)
    assert not worker.partition.clocks and not Worker(worker.changelog).partition.clocks
    assert len(worker.store) == 1


def test_past_a_limit_records_are_forwarded():
    worker = Worker(max_streams=1, max_payload=100)
    for key, value in ((b"a", b"1" * 101), (b"a", b'{"v":1}'), (b"b", b'{"v":2}')):
        worker.take(key, value, 0)
        assert worker.values(key)[-1] == value
    reasons = [json.loads(worker.values(key, Route.EVENTS)[0])["reason"] for key in (b"a", b"b")]
    assert reasons == ["too_large", "max_streams"]


def test_new_settings_release_what_the_old_ones_held_once():
    old = Worker(stream=StreamSettings(max_delay=3600)).feed(b"k", WITH_A_GAP).save()
    new = Worker(old.changelog, StreamSettings(max_delay=0, method="hold"))
    result = audit(WITH_A_GAP, old.values(b"k") + new.values(b"k"))
    assert result.whole and not result.repeated
    assert new.partition.core.processor.topics["k"].settings.method == "hold"


def test_offsets_that_were_reset_are_read_again():
    worker = Worker()
    for _ in range(3):
        worker.take(None, b"x", 0)
        worker.save(committing=True)
    worker = Worker(worker.changelog)
    for _ in range(3):
        worker.take(None, b"x", 0)
    assert worker.values(None) == [b"x"] * 3


def test_a_store_of_format_1_is_still_read():
    """It has a snapshot after one record of WITH_A_GAP, the others in pages, and an intent."""
    worker = Worker(msgspec.msgpack.decode(FORMAT_1.read_bytes()))
    estimate, held = worker.values(b"k")[-2:]
    assert json.loads(estimate)["seq"] == 18 and held == WITH_A_GAP[19]
    assert worker.partition.core.processor.topics["k"].received == len(WITH_A_GAP)


def test_an_upgrade_from_format_1_may_be_cut_short_anywhere():
    """Release 0.1.0 wrote the store, and says what it sent before and would have sent after."""
    old = msgspec.msgpack.decode(FORMAT_1.with_name("store-format-1-traffic.msgpack").read_bytes())
    stream = StreamSettings(method="linear", envelope=True, fields={"temp": FieldSettings(min=-40)})

    def go_on(changelog):
        worker, saves = Worker(changelog, stream).save(), []
        worker.offset = old["offset"]
        for record in old["input"]:
            worker.take(*record)
            saves.append((len(worker.save().changelog), len(worker.outputs)))
        worker.tick(0)
        worker.tick(3)
        return worker, saves

    def sent(outputs):
        return [(r.key.decode(), r.value.decode()) for way, r in outputs if way is Route.REPAIRED]

    whole, saves = go_on(old["store"])
    assert by_topic(old["before"] + sent(whole.outputs)) == by_topic(old["before"] + old["after"])
    assert len(whole.values(b"button")) <= 20 + 8
    for cut in range(len(old["store"]), saves[20][0]):
        confirmed = next(outputs for length, outputs in saves if length >= cut)
        after = go_on(whole.changelog[:cut])[0].outputs
        found = by_topic(old["before"] + sent(whole.outputs[:confirmed] + after))
        assert found == by_topic(old["before"] + old["after"])


def test_held_records_outlive_a_state_that_cannot_be_read():
    worker = Worker(stream=StreamSettings(max_delay=60)).feed(b"k", WITH_A_GAP).save()
    damaged = [(key, value and value.replace(b"SFD", b"???")) for key, value in worker.changelog]
    worker = Worker(damaged)
    worker.tick(0)
    worker.tick(60)
    assert worker.values(b"k") == [WITH_A_GAP[19]]


def test_a_store_of_format_2_is_read():
    """It has WITH_A_GAP, of which the last is held."""
    worker = Worker(
        msgspec.msgpack.decode(FORMAT_1.with_name("store-format-2.msgpack").read_bytes())
    )
    worker.tick(0)
    worker.tick(2)
    estimate, held = worker.values(b"k")
    assert json.loads(estimate)["seq"] == 18 and held == WITH_A_GAP[19]


def test_a_store_of_format_2_goes_on_as_its_release_would(caplog):
    """It has learned state of version 3, open gaps, an outage, missing values and three devices."""
    data = FORMAT_1.with_name("store-format-2-state-3.zlib").read_bytes()
    old = msgspec.msgpack.decode(zlib.decompress(data))
    worker = Worker(old["store"], StreamSettings(max_delay=10.0, max_gap=40))
    worker.offset = old["offset"]
    for record in old["input"]:
        worker.take(*record)
    worker.tick(0)
    worker.tick(11)
    assert "cannot be" not in caplog.text
    outputs = [(way.value, out.key, out.value) for way, out in worker.outputs]
    assert as_released(outputs) == as_released(old["after"])


def test_newer_learned_state_comes_in_a_newer_store():
    """A worker refuses a newer store, but takes state that it cannot read for damaged."""
    assert {4: 3}[VERSION] <= blobs.VERSION


def test_excluded_keys_are_neither_stored_nor_sent_on():
    worker = Worker(exclude=("cam/#",))
    worker.take(b"cam/1", b"PRIVATE", 0)
    assert not worker.outputs and not any(b"PRIVATE" in v for v in worker.save().store.values())


def test_a_newer_or_foreign_store_is_refused():
    [(key, value)] = Worker().save().changelog
    with pytest.raises(NewerState):
        Worker([(key, value[:3] + bytes([blobs.VERSION + 1]) + value[4:])])
    with pytest.raises(ValueError, match="did not write"):
        Worker([(key, b"{}")])
