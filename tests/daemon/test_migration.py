"""Stores that earlier releases left at a crash, with what they would have published after it.

Those of format 1 have messages held behind a gap, swapped, with a missing value, of two devices and
in envelopes.
"""

import json
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import zlib
from pathlib import Path

import msgspec
import pytest

from streamfill.daemon.store import rows
from streamfill.daemon.store.journal import FILE, Journal
from streamfill.relay.messages import Message
from streamfill.settings.model import FieldSettings, Settings, StreamSettings
from streamfill.streams import state
from tests.support.rig import Rig
from tests.support.traffic import as_released, by_topic

STORES = Path(__file__).parent / "stores"
TRAFFIC = json.loads((STORES / "format-1-traffic.json").read_text())
AS_THEN = StreamSettings(method="linear", envelope=True, fields={"temp": FieldSettings(min=-40.0)})
each_store = pytest.mark.parametrize("store", ["saved-long-ago", "just-saved"])


def carry_on(folder, stream=AS_THEN):
    rig = Rig(folder, stream)
    for rig.now, batch in TRAFFIC["input"]:
        messages = [Message(topic, payload.encode(), None) for topic, payload in batch]
        rig.pipeline.offer(messages, at_most_once=False)
        rig.turn()
        rig.confirm(999)
    assert rig.pipeline.core.relay.recent.is_retained("button")
    assert rig.pipeline.core.processor.topics["nulls"].received == 80
    rig.finish()
    return [(t, payload.decode()) for t, payload in rig.published if t.startswith("repaired/")]


def assert_as_the_old_release_would(published):
    assert by_topic(TRAFFIC["before"] + published) == by_topic(TRAFFIC["before"] + TRAFFIC["after"])


@each_store
def test_it_goes_on_as_the_old_release_would_and_repeats_only_the_last_max_delay(tmp_path, store):
    shutil.copy(STORES / f"format-1-{store}.db", tmp_path / FILE)
    assert_as_the_old_release_would(published := carry_on(tmp_path))
    presses = [payload for topic, payload in published if topic == "repaired/button"]
    assert len(presses) <= 20 + (9 if store == "saved-long-ago" else 0)


@each_store
def test_other_settings_at_the_upgrade_lose_nothing(tmp_path, store):
    shutil.copy(STORES / f"format-1-{store}.db", tmp_path / FILE)
    stream = StreamSettings(max_delay=0, max_gap=0, envelope=True)
    published = by_topic(TRAFFIC["before"] + carry_on(tmp_path, stream))
    for topic, payloads in by_topic(TRAFFIC["after"]).items():
        assert {p for p in payloads if "streamfill" not in p} <= set(published[topic])


def test_a_store_of_format_2_goes_on_as_its_release_would(tmp_path, caplog):
    """It has learned state of version 3, open gaps, an outage, missing values and three devices.

    Its newest records and its progress are only in the write-ahead log, and two are unconfirmed.
    """
    old = msgspec.msgpack.decode(zlib.decompress((STORES / "format-2-state-3.zlib").read_bytes()))
    for name, content in old["files"].items():
        (tmp_path / name).write_bytes(content)
    rig = Rig(tmp_path, StreamSettings(max_delay=10.0, max_gap=40))
    assert rig.pipeline.journal.query("PRAGMA user_version") == [(rows.VERSION,)]
    for rig.now, batch in old["input"]:
        rig.pipeline.offer([Message(*message) for message in batch], at_most_once=False)
        rig.turn()
        rig.confirm(999)
    rig.finish()
    assert "cannot be" not in caplog.text
    assert as_released(rig.published) == as_released(old["after"])


def test_newer_learned_state_comes_in_a_newer_store():
    """A release refuses a newer store, but takes state that it cannot read for damaged."""
    assert {4: 3}[state.VERSION] <= rows.VERSION


def test_a_kill_at_any_statement_of_the_migration_harms_nothing(tmp_path):
    script = [sys.executable, "-m", "tests.daemon.test_migration", tmp_path]
    subprocess.run(script, check=True, cwd=Path(__file__).parents[2], timeout=300)
    folders = sorted(tmp_path.iterdir())
    assert len(folders) > 30
    for folder in folders:
        assert_as_the_old_release_would(carry_on(folder))


def migrate_until_killed(folder, statements):
    """False if it got to the end."""
    folder.mkdir()
    shutil.copy(STORES / "format-1-just-saved.db", folder / FILE)
    if child := os.fork():
        return os.WIFSIGNALED(os.waitpid(child, 0)[1])
    connect, left = sqlite3.connect, iter(range(statements))

    def doomed(*arguments, **options):
        db = connect(*arguments, **options)
        db.execute("PRAGMA cache_size = 1")  # so that half-done work reaches the disk
        db.set_trace_callback(lambda _: next(left, None) is None and signal.raise_signal(9))
        return db

    sqlite3.connect = doomed
    Journal(Settings(client_id="", state_dir=str(folder), fallback=AS_THEN))
    return os._exit(0)


if __name__ == "__main__":
    statements = 0
    while migrate_until_killed(Path(sys.argv[1], str(statements)), statements):
        statements += 1
