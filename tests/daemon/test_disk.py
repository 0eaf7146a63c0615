"""A disk that is small, full, slow or failing."""

import sqlite3
import threading
from contextlib import closing

import pytest

from streamfill.daemon.store import journal as journals
from streamfill.daemon.store import syncing
from streamfill.daemon.store.journal import FILE, WriteError
from tests.support.inline import Inline
from tests.support.rig import Rig
from tests.support.traffic import lossy_stream

COUNTED = lossy_stream(43, loss=0)


@pytest.mark.parametrize("sync", ["normal", "full"])
@pytest.mark.parametrize("syncs_keep_up", [True, False])
def test_the_files_stay_in_proportion_to_max_journal(tmp_path, sync, syncs_keep_up):
    rig, largest = Rig(tmp_path, max_journal=2**20, sync=sync), 0
    for _ in range(1000):
        rig.feed("s", [bytes(3000)])
        rig.confirm(1)
        rig.pipeline.maintain(rig.now)
        if syncs_keep_up:
            rig.pipeline.journal.sync_if_due(0)
            rig.pipeline.journal.syncer.wait()
        largest = max(largest, sum(file.stat().st_size for file in tmp_path.iterdir()))
    rig.finish()
    assert len(rig.on("s")) == 1000 and largest < 1.5 * 2**20


def refuse(*_):
    raise WriteError("no room")


@pytest.mark.parametrize("sync", ["normal", "full"])
@pytest.mark.parametrize("crashes", [False, True])
def test_a_held_message_leaves_at_max_delay_on_a_full_disk(tmp_path, monkeypatch, sync, crashes):
    rig = Rig(tmp_path, sync=sync)
    rig.feed("s", [payload for seq, payload in COUNTED.items() if seq < 39 or seq == 40])
    rig.confirm(100)
    with monkeypatch.context() as patch:
        patch.setattr(journals.Journal, "write", refuse)
        patch.setattr(journals.Journal, "write_ahead", refuse)
        rig.feed("s", [COUNTED[41]], seconds=1)
        assert COUNTED[40] not in rig.on("s") and rig.pipeline.next_due == 2
        rig.now += 1
        rig.turn()
        assert rig.on("s")[-1] == COUNTED[40]
        assert rig.pipeline.trouble and not rig.pipeline.accepted
    if not crashes:
        rig.turn()
        assert rig.pipeline.accepted and not rig.pipeline.trouble
    before = [payload for _, payload in rig.crash()]
    (rig := Rig(tmp_path, sync=sync)).finish()
    assert COUNTED[40] in rig.on("s") and (COUNTED[41] in before) == (not crashes)
    assert not rig.pipeline.journal.was_damaged


def test_trouble_ends_with_its_cause_though_no_message_comes(tmp_path, monkeypatch):
    (rig := Rig(tmp_path)).feed("s", [b"one"])
    rig.confirm(9)
    with monkeypatch.context() as patch:
        patch.setattr(journals.Journal, "write", refuse)
        rig.save()
        assert rig.pipeline.trouble
    rig.save()
    assert not rig.pipeline.trouble
    rig.crash()


def test_a_slow_sync_holds_up_no_message_and_meets_no_commit(tmp_path, monkeypatch):
    rig, may_end, statements = Rig(tmp_path, max_journal=2**20), threading.Event(), []
    journal, checkpoint = rig.pipeline.journal, syncing.Syncer._checkpoint
    monkeypatch.setattr(
        syncing.Syncer, "_checkpoint", lambda self: may_end.wait(30) and checkpoint(self)
    )
    rig.save()
    journal.sync_if_due(0)
    journal.sync_if_due(100)
    journal._db.set_trace_callback(lambda sql: statements.append((sql, journal.syncer.busy)))
    for _ in range(10):
        rig.feed("s", [bytes(30_000)])
        rig.confirm(1)
        rig.pipeline.maintain(rig.now)
    assert journal.syncer.busy and len(rig.on("s")) == 10
    threading.Timer(0.2, may_end.set).start()
    rig.save()
    journal.commit_wal()
    assert ("COMMIT", False) in statements
    assert all(sql.startswith("SELECT") for sql, during_the_sync in statements if during_the_sync)
    rig.crash()


async def test_a_failed_sync_is_told_and_tried_until_it_works(
    embedded, tmp_path, caplog, monkeypatch
):
    monkeypatch.setattr(journals, "_SYNC_S", 0.0)
    monkeypatch.setattr(journals, "_SYNC_RETRY_S", 0.0)
    daemon = await Inline(tmp_path, caplog, embedded.url).online()
    syncer = daemon.pipeline.journal.syncer
    with closing(sqlite3.connect(tmp_path / FILE, isolation_level=None)) as backup:
        backup.execute("BEGIN")
        backup.execute("SELECT * FROM steps").fetchall()  # no checkpoint gets past a reader
        daemon.pipeline.journal.set_subscriptions({"other"})
        await daemon.until(lambda: daemon.pipeline.totals()["sync_failures"] > 1)
        status, text = await daemon.readiness()
        assert status == 503 and "cannot sync" in text and daemon.log.count("cannot sync") == 1
    await daemon.until(lambda: not syncer.trouble)
    assert (await daemon.readiness())[0] == 200
    await daemon.stop()


def test_an_error_of_the_disk_fails_the_sync(tmp_path):
    syncer = syncing.Syncer(tmp_path / "gone")
    syncer.start()
    syncer.wait()
    assert syncer.failures == 1 and "unable to open" in syncer.trouble
