"""Flipped bits: the daemon starts all the same, and loses little.

python -m tests.daemon.test_damage COUNT    # tries so many bits of the SQLite file
"""

import logging
import shutil
import sqlite3
import sys
from collections import Counter
from contextlib import closing
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

import pytest

from streamfill.daemon.store import rows, salvage, wal
from streamfill.daemon.store.journal import FILE
from streamfill.mqtt import reasons
from streamfill.settings.model import StreamSettings
from tests.support.rig import Rig
from tests.support.traffic import lossy_stream

STORES = Path(__file__).parent / "stores"
LINEAR = StreamSettings(method="linear")
COUNTED = lossy_stream(60, loss=0)
IN_THE_FILE = [b"in the file %d " % n + b"x" * 400 for n in range(12)]
IN_THE_LOG = [b"in the log %d" % n for n in range(4)]
OWED = {b"refused", COUNTED[21], COUNTED[22], *IN_THE_FILE, *IN_THE_LOG}
IDENTITY = {*range(60, 64), *range(68, 72)}  # whose file it is, and of which format


def make_store(folder):
    """It has learned a stream, and owes a refused message, held ones, and those of records."""
    rig = Rig(folder, LINEAR)
    rig.feed("refused", [b"refused"], retain=True)
    rig.confirm(100, reasons.NOT_AUTHORIZED)
    rig.feed("counted", [COUNTED[seq] for seq in (*range(20), 21, 22)])
    rig.confirm(100)
    rig.save()
    rig.pipeline.journal.set_subscriptions({"#"})
    rig.pipeline.journal.set_peers({"streamfill/peer/output": b'{"prefix":"p","topics":["#"]}'})
    rig.feed("s", IN_THE_FILE)
    rig.pipeline.journal.commit_wal()
    rig.feed("s", IN_THE_LOG)
    rig.crash()
    return {name: (folder / name).read_bytes() for name in (FILE, wal.FILE)}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return make_store(tmp_path_factory.mktemp("sound"))


def flipped(store, name, at, bit):
    data = store[name]
    return store | {name: data[:at] + bytes([data[at] ^ bit]) + data[at + 1 :]}


def lost_from(files):
    """Start, be killed, start, work and save; then start once more. Gives what never came out."""
    with TemporaryDirectory() as name:
        for file, data in files.items():
            Path(name, file).write_bytes(data)
        Rig(name, LINEAR).crash()
        rig = Rig(name, LINEAR)
        rig.pipeline.journal.set_subscriptions({"#", "other"})
        rig.feed("counted", [COUNTED[23]], seconds=10)
        rig.pipeline.outbox.retry(rig.now)
        rig.confirm(100)
        rig.save()
        assert rig.pipeline.totals()["held"] == 0 and not rig.pipeline.trouble
        real = {payload for _, payload in rig.crash() if b"streamfill" not in payload}
        assert COUNTED[23] in real
        (rig := Rig(name, LINEAR)).finish()
        assert not rig.pipeline.journal.was_damaged
    assert {payload for payload in real if b'"event"' not in payload} <= OWED | {*COUNTED.values()}
    return OWED - real


def pages_of(store, tmp_path, *tables):
    (tmp_path / FILE).write_bytes(store[FILE])
    with closing(sqlite3.connect(tmp_path / FILE)) as db:
        found = db.execute("SELECT tbl_name, rootpage FROM sqlite_master").fetchall()
    size = rows.PAGE_BYTES
    return [range((page - 1) * size, page * size) for table, page in found if table in tables]


def test_a_sound_store_loses_nothing(store):
    assert not lost_from(store)


def test_a_bit_in_what_was_learned_or_in_the_progress_costs_no_message(store, tmp_path):
    tables = "topics", "devices", "retained", "peers", "subscriptions", "fatal", "progress"
    for page in pages_of(store, tmp_path, *tables):
        for at in (*page[:10:3], *page[-12:]):
            assert not lost_from(flipped(store, FILE, at, 1 << at % 8)), at


def test_a_bit_in_the_header_or_in_the_schemas_text_costs_no_message(store):
    texts = [store[FILE].index(text) for text in (b"CREATE TABLE steps", b"heldheld", b"advice")]
    for at in sorted({*range(100), *texts} - IDENTITY):
        assert not lost_from(flipped(store, FILE, at, 1 << at % 8)), at


@pytest.mark.parametrize("payload", sorted(OWED))
def test_a_bit_in_a_message_costs_that_message(store, payload):
    name = wal.FILE if payload in IN_THE_LOG else FILE
    data, damaged = store[name], store
    for at in range(len(data)):  # old copies may lie about
        if data.startswith(payload, at):
            damaged = flipped(damaged, name, at + 3, 1)
    assert lost_from(damaged) <= {payload}


def test_any_bit_of_the_log_costs_one_record_at_most(store):
    for at in range(0, len(store[wal.FILE]), 2):
        assert len(lost_from(flipped(store, wal.FILE, at, 1 << at // 2 % 8))) <= 1, at


def test_any_bit_of_the_file_lets_it_start(store):
    for at, bit in some_bits(store, 150):
        lost_from(flipped(store, FILE, at, bit))


def test_a_lost_sector_of_the_log_costs_only_the_records_in_it(store):
    data = store[wal.FILE]
    start, end = data.index(IN_THE_LOG[0]), data.index(IN_THE_LOG[1])
    for filler in (b"\0", b"\xff"):
        damaged = data[:start] + filler * (end - start) + data[end:]
        assert lost_from(store | {wal.FILE: damaged}) == set(IN_THE_LOG[:2])


def test_the_damaged_file_is_kept_and_what_was_learned_survives(store, tmp_path, caplog):
    damaged = flipped(store, FILE, store[FILE].index(IN_THE_FILE[5]), 1)[FILE]
    (tmp_path / FILE).write_bytes(damaged)
    rig = Rig(tmp_path, LINEAR)
    assert rig.pipeline.journal.was_damaged and "messages in the table steps" in caplog.text
    assert "counted" in {name for name, *_ in rig.pipeline.journal.snapshots()}
    assert IN_THE_FILE[5][1:] in (tmp_path / f"{FILE}.damaged").read_bytes()
    rig.crash()


def test_a_salvage_that_fails_half_way_is_done_again(store, tmp_path, monkeypatch):
    damaged = flipped(store, FILE, store[FILE].index(IN_THE_FILE[5]), 1)[FILE]
    (tmp_path / FILE).write_bytes(damaged)
    with monkeypatch.context() as patch:
        patch.setattr(salvage, "_copy_table", lambda *_: sys.exit())
        with pytest.raises(SystemExit):
            Rig(tmp_path, LINEAR)
    (rig := Rig(tmp_path, LINEAR)).finish()
    assert rig.on("s") == IN_THE_FILE[:5] + IN_THE_FILE[6:]


@pytest.mark.parametrize(
    "damage", ["UPDATE steps SET body = zeroblob(40)", "DROP TABLE steps", "DELETE FROM progress"]
)
def test_the_held_messages_of_a_released_store_outlive_its_records(tmp_path, damage):
    shutil.copy(STORES / "format-2.db", tmp_path / FILE)
    with closing(sqlite3.connect(tmp_path / FILE, isolation_level=None)) as db:
        held = {payload for (payload,) in db.execute("SELECT payload FROM held")}
        db.execute(damage)
    (rig := Rig(tmp_path)).finish()
    assert held and {*held, b"parked"} <= {payload for _, payload in rig.published}


def some_bits(store, count):
    """Half of them are at the start of a page, where its structure is."""
    random, size = Random(0), rows.PAGE_BYTES
    for _ in range(count):
        page = random.randrange(len(store[FILE]) // size)
        at = page * size + random.randrange(random.choice([16, size]))
        if at not in IDENTITY:
            yield at, 1 << random.randrange(8)


if __name__ == "__main__":
    logging.disable()
    with TemporaryDirectory() as folder:
        sound = make_store(Path(folder))
    costs = Counter()
    for at, bit in some_bits(sound, int(sys.argv[1])):
        costs[len(lost_from(flipped(sound, FILE, at, bit)))] += 1
    print(f"bits by the messages that they cost, of {len(OWED)}: {dict(sorted(costs.items()))}")
