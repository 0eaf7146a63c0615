"""Steps and progress that the database lacks: what a crash, a torn write or a power cut leaves."""

import shutil

import pytest

from streamfill.daemon.store import journal, rows, wal
from streamfill.mqtt import reasons
from tests.support.rig import Rig
from tests.support.traffic import audit, lossy_stream

SENT = [b"message %d" % n for n in range(6)]
COUNTED = lossy_stream(41, loss=0)
BEFORE_A_GAP, HELD = [COUNTED[seq] for seq in range(39)], COUNTED[40]


def after_a_start(folder, **settings):
    (rig := Rig(folder, **settings)).finish()
    return rig.on("s")


def at_rest(folder):
    """A rig that has done the saving of its start, so that it commits nothing unless told to."""
    (rig := Rig(folder)).save()
    return rig


def confirm_all(rig):
    rig.confirm(1000)
    rig.pipeline.maintain(rig.now)


def committed(rig):
    """The record up to which the database knows the output to be confirmed."""
    [(record,)] = rig.pipeline.journal.query("SELECT confirmed FROM progress")
    return record


def cut_the_power(rig, synced):
    """The log has reached the disk, and the database only as it was when copied to `synced`."""
    rig.crash()
    shutil.copy(rig.pipeline.journal.path.with_name(wal.FILE), synced)


@pytest.mark.parametrize("sync", ["normal", "full"])
def test_records_in_the_wal_survive_one_crash_after_another(tmp_path, sync):
    for at, payload in enumerate(SENT):
        rig = Rig(tmp_path, sync="normal" if at % 2 else sync)
        rig.feed("s", [payload])
        rig.crash()
    assert SENT[-1] in (tmp_path / wal.FILE).read_bytes()
    assert after_a_start(tmp_path, sync=sync) == SENT


def test_with_full_sync_every_record_is_committed(tmp_path):
    (rig := Rig(tmp_path, sync="full")).feed("s", SENT)
    rig.crash()
    (tmp_path / wal.FILE).unlink()
    assert after_a_start(tmp_path) == SENT


@pytest.mark.parametrize("damage", [lambda data: data[:-20], lambda data: data[:-20] + b"?" * 20])
def test_a_torn_frame_is_left_out_and_written_over(tmp_path, damage):
    (rig := Rig(tmp_path)).feed("s", SENT[:3])
    rig.crash()
    (path := tmp_path / wal.FILE).write_bytes(damage(path.read_bytes()))
    (rig := Rig(tmp_path)).feed("s", SENT[2:])
    rig.crash()
    assert after_a_start(tmp_path) == SENT


def test_records_that_the_database_has_are_not_run_twice(tmp_path):
    (rig := Rig(tmp_path)).feed("s", SENT[:5])
    rig.pipeline.journal.commit_wal()
    rig.feed("s", SENT[5:])
    rig.crash()
    assert after_a_start(tmp_path) == SENT


def test_a_power_cut_that_takes_back_a_commit_leaves_a_sound_store(tmp_path):
    (rig := Rig(tmp_path)).feed("s", SENT[:2])
    rig.pipeline.journal.commit_wal()
    rig.crash()
    synced = shutil.copy(tmp_path / journal.FILE, tmp_path / "synced")
    (rig := Rig(tmp_path)).feed("s", SENT[2:4])
    rig.pipeline.journal.commit_wal()
    rig.feed("s", SENT[4:])
    rig.crash()
    shutil.copy(synced, tmp_path / journal.FILE)
    assert after_a_start(tmp_path) == SENT[:2] + SENT[4:]


def test_progress_in_the_wal_survives_a_crash(tmp_path):
    rig = at_rest(tmp_path)
    before = committed(rig)
    for payload in SENT[:4]:
        rig.feed("s", [payload])
        confirm_all(rig)
    rig.feed("s", SENT[4:])
    assert committed(rig) == before
    rig.crash()
    Rig(tmp_path).crash()
    assert after_a_start(tmp_path) == SENT[4:]


@pytest.mark.parametrize("saves_first", [False, True])
def test_progress_in_the_wal_keeps_a_held_message(tmp_path, saves_first):
    (rig := at_rest(tmp_path)).feed("s", [*BEFORE_A_GAP, HELD])
    confirm_all(rig)
    assert rig.on("s") == BEFORE_A_GAP
    assert committed(rig) < rig.pipeline.journal.confirmed == rig.pipeline.journal.last
    rig.crash()
    if saves_first:
        at_rest(tmp_path).crash()
    estimate, real = after_a_start(tmp_path)
    assert b'"seq":39' in estimate and real == HELD


def test_progress_in_the_wal_releases_a_message_that_the_database_holds(tmp_path):
    (rig := at_rest(tmp_path)).feed("s", [*BEFORE_A_GAP, HELD])
    confirm_all(rig)
    rig.pipeline.journal.commit_wal()
    rig.now += 5
    rig.turn()
    confirm_all(rig)
    assert rig.on("s")[-1] == HELD and rig.pipeline.journal.query("SELECT * FROM held")
    rig.crash()
    assert after_a_start(tmp_path) == []


def test_progress_in_the_wal_keeps_which_topics_are_retained(tmp_path):
    (rig := at_rest(tmp_path)).feed("committed", [b"old"], retain=True)
    confirm_all(rig)
    rig.pipeline.journal.commit_wal()
    rig.feed("newer", [b"old"], retain=True)
    rig.feed("never", [b"old"])
    confirm_all(rig)
    assert committed(rig) < rig.pipeline.journal.confirmed
    rig.crash()
    at_rest(tmp_path).crash()  # which forgets the records that could teach it again
    rig = Rig(tmp_path)
    for topic in ("committed", "newer", "never"):
        rig.feed(topic, [b"new"], retain=None)  # as on MQTT 3.1.1, which does not say
    rig.finish()
    assert rig.retained == {"repaired/committed": b"new", "repaired/newer": b"new"}


@pytest.mark.parametrize(
    "damage",
    [
        lambda data, at: data[:at],
        lambda data, at: data[:at] + bytes(len(data) - at),
        lambda data, at: data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :],
    ],
    ids=["cut short", "zeros", "one bit"],
)
def test_a_torn_frame_of_progress_costs_only_duplicates(tmp_path, damage):
    (rig := at_rest(whole := tmp_path / "whole")).feed("s", BEFORE_A_GAP[:-2])
    confirm_all(rig)
    rig.feed("s", [*BEFORE_A_GAP[-2:], HELD])
    records = (whole / wal.FILE).read_bytes()
    confirm_all(rig)
    rig.crash()
    data = (whole / wal.FILE).read_bytes()
    start = next(at for at, byte in enumerate(records) if byte != data[at])
    for at in (start, start + 4, start + 12, start + 18, data.rindex(HELD) + len(HELD) - 2):
        torn = shutil.copytree(whole, tmp_path / str(at))
        (torn / wal.FILE).write_bytes(damage(data, at))
        *repeats, _, real = after_a_start(torn)
        assert (repeats, real) == (BEFORE_A_GAP[-2:], HELD)
        assert not (torn / wal.DAMAGED).exists()


def test_garbled_progress_does_not_cost_the_records_after_it(tmp_path):
    (rig := at_rest(tmp_path)).feed("s", SENT[:2])
    confirm_all(rig)
    end = len((path := tmp_path / wal.FILE).read_bytes().rstrip(b"\0"))
    rig.feed("s", SENT[2:4])
    confirm_all(rig)
    rig.feed("s", SENT[4:5])
    rig.crash()
    data = bytearray(path.read_bytes())
    data[end - 1] ^= 1
    path.write_bytes(data)
    (rig := Rig(tmp_path)).feed("s", SENT[5:])
    rig.crash()
    assert after_a_start(tmp_path) == SENT


def test_progress_that_is_whole_but_makes_no_sense_costs_only_duplicates(tmp_path, monkeypatch):
    (rig := at_rest(tmp_path)).feed("s", SENT[:2])
    with monkeypatch.context() as patch:
        patch.setattr(rows, "encode_progress", lambda _: b"of another release")
        confirm_all(rig)
    rig.feed("s", SENT[2:4])
    confirm_all(rig)
    rig.feed("s", SENT[4:])
    rig.crash()
    assert after_a_start(tmp_path) == SENT


def test_progress_through_records_that_a_power_cut_took_back_is_left_out(tmp_path):
    (rig := at_rest(tmp_path / "live")).feed("s", SENT[:2])
    rig.pipeline.journal.commit_wal()
    synced = shutil.copytree(tmp_path / "live", tmp_path / "synced")
    rig.feed("s", [b"taken back"] * 5)
    rig.pipeline.journal.commit_wal()
    confirm_all(rig)
    assert committed(rig) < rig.pipeline.journal.confirmed
    cut_the_power(rig, synced)
    (rig := Rig(synced)).feed("s", SENT[2:])
    rig.crash()
    assert after_a_start(synced) == SENT


def test_progress_beyond_progress_that_a_power_cut_took_back_is_left_out(tmp_path):
    """It does not speak of the held message, which the lost frame did."""
    (rig := at_rest(tmp_path / "live")).feed("s", [*BEFORE_A_GAP, HELD])
    rig.feed("other", [COUNTED[0]])
    rig.pipeline.journal.commit_wal()
    synced = shutil.copytree(tmp_path / "live", tmp_path / "synced")
    rig.confirm(len(BEFORE_A_GAP))
    rig.pipeline.maintain(rig.now)
    rig.pipeline.journal.commit_wal()
    confirm_all(rig)
    assert committed(rig) < rig.pipeline.journal.confirmed and HELD not in rig.on("s")
    cut_the_power(rig, synced)
    sent = {seq: payload for seq, payload in COUNTED.items() if seq != 39}
    assert audit(sent, after_a_start(synced)).whole


def test_progress_past_a_refused_publish_is_committed_with_it(tmp_path):
    (rig := at_rest(tmp_path / "live")).feed("s", [COUNTED[0]])
    rig.pipeline.journal.commit_wal()
    synced = shutil.copytree(tmp_path / "live", tmp_path / "synced")
    rig.confirm(1, reasons.NOT_AUTHORIZED)
    rig.turn()
    confirm_all(rig)
    assert rig.pipeline.outbox.refused.real == 1
    assert committed(rig) == (refused_at := rig.pipeline.journal.last)
    rig.feed("other", [b"taken"])
    confirm_all(rig)
    assert committed(rig) == refused_at < rig.pipeline.journal.confirmed  # in the wal again
    cut_the_power(rig, synced)
    assert after_a_start(synced) == after_a_start(tmp_path / "live") == [COUNTED[0]]


def test_a_held_message_outlives_damage_to_the_record_that_brought_it(tmp_path):
    (rig := at_rest(tmp_path)).feed("s", [*BEFORE_A_GAP, HELD])
    confirm_all(rig)
    rig.feed("other", SENT[:1])
    rig.crash()
    (path := tmp_path / wal.FILE).write_bytes(path.read_bytes().replace(HELD, bytes(len(HELD)), 1))
    assert after_a_start(tmp_path) == [HELD]
