"""The steps that are not yet in the database: what a crash, a torn write or a power cut leaves."""

import shutil

import pytest

from streamfill.daemon.store import journal, tail
from tests.support.rig import Rig

SENT = [b"message %d" % n for n in range(6)]


def after_a_start(folder, **settings):
    (rig := Rig(folder, **settings)).finish()
    return rig.on("s")


@pytest.mark.parametrize("sync", ["normal", "full"])
def test_steps_in_the_tail_survive_one_crash_after_another(tmp_path, sync):
    for at, payload in enumerate(SENT):
        rig = Rig(tmp_path, sync="normal" if at % 2 else sync)
        rig.feed("s", [payload])
        rig.crash()
    assert SENT[-1] in (tmp_path / tail.FILE).read_bytes()
    assert after_a_start(tmp_path, sync=sync) == SENT


def test_with_full_sync_every_step_is_committed(tmp_path):
    (rig := Rig(tmp_path, sync="full")).feed("s", SENT)
    rig.crash()
    (tmp_path / tail.FILE).unlink()
    assert after_a_start(tmp_path) == SENT


@pytest.mark.parametrize("damage", [lambda data: data[:-20], lambda data: data[:-20] + b"?" * 20])
def test_a_torn_record_is_left_out_and_written_over(tmp_path, damage):
    (rig := Rig(tmp_path)).feed("s", SENT[:3])
    rig.crash()
    (path := tmp_path / tail.FILE).write_bytes(damage(path.read_bytes()))
    (rig := Rig(tmp_path)).feed("s", SENT[2:])
    rig.crash()
    assert after_a_start(tmp_path) == SENT


def test_steps_that_the_database_has_are_not_run_twice(tmp_path):
    (rig := Rig(tmp_path)).feed("s", SENT[:5])
    rig.pipeline.journal.move_the_tail()
    rig.feed("s", SENT[5:])
    rig.crash()
    assert after_a_start(tmp_path) == SENT


def test_a_power_cut_that_takes_back_a_commit_leaves_a_sound_store(tmp_path):
    (rig := Rig(tmp_path)).feed("s", SENT[:2])
    rig.pipeline.journal.move_the_tail()
    rig.crash()
    synced = shutil.copy(tmp_path / journal.FILE, tmp_path / "synced")
    (rig := Rig(tmp_path)).feed("s", SENT[2:4])
    rig.pipeline.journal.move_the_tail()
    rig.feed("s", SENT[4:])
    rig.crash()
    shutil.copy(synced, tmp_path / journal.FILE)
    assert after_a_start(tmp_path) == SENT[:2]
