"""The journal: what it refuses, what it survives, and that old ones still open."""

import json
import resource
import shutil
import sqlite3
from contextlib import closing
from itertools import product
from pathlib import Path
from random import Random

import psutil
import pytest

from streamfill.daemon import pipeline as pipelines
from streamfill.daemon.store.journal import FILE
from streamfill.errors import StreamfillError
from streamfill.settings.model import StreamSettings
from tests.support.daemons import command
from tests.support.rig import Rig
from tests.support.traffic import audit, lossy_stream
from tests.support.waiting import until

STORES = Path(__file__).parent / "stores"


def contents(folder):
    return {
        p.name: p.read_bytes()
        for p in folder.iterdir()
        if p.name in (FILE, f"{FILE}-wal") and p.stat().st_size
    }


def execute(folder, sql):
    with closing(sqlite3.connect(folder / FILE, isolation_level=None)) as db:
        db.execute(sql)


DAMAGE = {
    "garbage": ("corrupt", lambda f: (f / FILE).write_bytes(b"not a database" * 99)),
    "truncated": ("corrupt", lambda f: (f / FILE).write_bytes((f / FILE).read_bytes()[:9000])),
    "step": ("corrupt", lambda f: execute(f, "UPDATE steps SET body = zeroblob(40)")),
    "table": ("corrupt", lambda f: execute(f, "DROP TABLE steps")),
    "foreign": ("not a streamfill", lambda f: execute(f, "PRAGMA application_id = 7")),
    "newer": ("newer streamfill", lambda f: execute(f, "PRAGMA user_version = 99")),
}
DAMAGE_TO_HELD = "UPDATE topics SET body = body || 'x'"


@pytest.mark.parametrize(
    ("kind", "version"),
    [*product([*DAMAGE, "held"], [1]), *product(["garbage", "foreign", "newer"], [2])],
)
def test_a_store_that_cannot_be_read_is_left_as_it_is(tmp_path, kind, version):
    """Other damage to a store of format 2 or later is mended: see test_damage.py."""
    shutil.copy(STORES / f"format-{version}.db", tmp_path / FILE)
    message, damage = DAMAGE.get(kind, ("corrupt", lambda f: execute(f, DAMAGE_TO_HELD)))
    damage(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(StreamfillError, match=f"{message}.*Nothing was changed"):
        Rig(tmp_path)
    assert contents(tmp_path) == before


def carry_on(folder, store):
    """Send the rest of make.py's streams. Gives the rig, and the audit of each stream."""
    rig, sent = Rig(folder), lossy_stream(500)
    for topic in ("saved", "unsaved"):
        rig.feed(topic, [payload for seq, payload in sent.items() if seq >= 400])
    rig.finish()
    released = json.loads(store.with_suffix(".json").read_text())
    return rig, {t: audit(sent, [*map(str.encode, released[t]), *rig.on(t)]) for t in released}


@pytest.mark.parametrize("store", sorted(STORES.glob("format-?.db")), ids=lambda path: path.stem)
def test_the_store_of_every_release_opens_whole(tmp_path, store):
    """make.py wrote each: saved states, a held gap, unconfirmed steps and a parked message."""
    shutil.copy(store, tmp_path / FILE)
    rig, audits = carry_on(tmp_path, store)
    for topic, result in audits.items():
        assert not (result.lost or result.invented or result.unfilled), result
        first = next(body for body in map(json.loads, rig.on(topic)) if "streamfill" in body)
        assert first["streamfill"]["stderr"]["v"] is not None  # so it has kept what it learned
    assert rig.on("refused") == [b"parked"]


@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE devices SET body = body || 'x'",
        "UPDATE topics SET body = zeroblob(9)",
        "DELETE FROM devices",
        "UPDATE held SET advice = NULL",
    ],
)
def test_damage_to_what_was_learned_costs_no_message(tmp_path, damage):
    shutil.copy(store := STORES / "format-2.db", tmp_path / FILE)
    execute(tmp_path, damage)
    for result in carry_on(tmp_path, store)[1].values():
        assert not (result.lost or result.invented), result


def test_a_device_too_large_to_save_is_left_out(tmp_path, caplog):
    rig, sent = Rig(tmp_path), lossy_stream(600)
    rig.pipeline.journal._db.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, 5000)
    rig.feed("s", sent.values())
    rig.confirm(1000)
    rig.save()
    assert rig.pipeline.journal.first == rig.pipeline.journal.last
    assert "cannot be saved" in caplog.text
    before = [payload for _, payload in rig.crash()]
    (rig := Rig(tmp_path)).finish()
    assert not audit(sent, before + rig.on("s")).lost


def test_a_crash_after_an_eviction_loses_no_held_message(tmp_path):
    def send(device, seq, seconds=1):
        rig.feed(
            "t",
            [payload := json.dumps({"device": device, "seq": seq, "temp": 1}).encode()],
            seconds,
        )
        rig.confirm(9)
        rig.pipeline.maintain(rig.now)
        return payload

    rig = Rig(tmp_path, max_streams=2)
    for seq in range(0, 120, 10):
        send("a", seq)
    send("b", 5000)
    send("c", 9000, 60)
    send("a", 120)
    held = send("a", 130)
    assert ("repaired/t", held) not in rig.crash()
    (rig := Rig(tmp_path, max_streams=2)).finish()
    assert rig.on("t") == [held]


@pytest.mark.parametrize("seed", range(12))
def test_a_crash_after_any_record_duplicates_little_and_identically(tmp_path, seed):
    """Saves, confirmations, deadlines, evictions and limits fall at random, between crashes."""
    random, streams = Random(seed), {f"s/{n}": lossy_stream(300, 0.1, n) for n in range(4)}
    limits = {"max_journal": 2**16} | ({"max_streams": 3, "max_held": 20000} if seed % 2 else {})
    rig, received = Rig(tmp_path, **limits), []
    for seq in range(300):
        for topic, sent in streams.items():
            rig.feed(topic, [sent[seq]] if seq in sent else [], seconds=random.choice([0, 0.1]))
        if random.random() < 0.7:
            rig.confirm(random.randrange(20))
        if random.random() < 0.05:
            rig.pipeline.runner.checkpoints.begin(rig.now)
        if random.random() < 0.5:
            rig.pipeline.maintain(rig.now)
        if random.random() < 0.03:
            received += rig.crash()
            rig = Rig(tmp_path, **limits)
    rig.finish()
    for topic, sent in streams.items():
        result = audit(sent, [p for t, p in received + rig.published if t == f"repaired/{topic}"])
        assert not (result.lost or result.invented), result
        assert seed % 2 or result.whole, result
        assert result.repeated < 100
    totals = rig.pipeline.totals()
    assert (totals["received"], totals["held"]) == (totals["forwarded"], 0)


def test_output_that_backs_up_waits_on_disk_and_then_the_broker_waits(tmp_path, monkeypatch):
    monkeypatch.setattr(pipelines, "OUTBOX_BYTES", 10_000)
    monkeypatch.setattr(pipelines, "INBOX_BYTES", 10_000)
    rig, sent = Rig(tmp_path, max_journal=2**16), list(lossy_stream(2000, 0).values())
    for payload in sent:
        rig.feed("s", [payload])
    assert rig.pipeline.outbox.bytes < 11_000
    assert rig.pipeline.journal.bytes < 2**16 + 200
    assert not rig.pipeline.accepted
    rig.feed("s", [b"sent at QoS 0"], at_most_once=True)
    rig.finish()
    assert rig.on("s") == sent
    assert rig.pipeline.accepted
    assert rig.pipeline.totals()["dropped:overload"] == 1


def test_unconfirmed_output_is_resent_in_order_with_its_packet_ids(tmp_path):
    rig = Rig(tmp_path)
    rig.feed("s", [b"1", b"2", b"3"])
    in_flight, rig.unconfirmed = rig.unconfirmed, []
    rig.pipeline.outbox.reclaim(rig.now, hung_up=False)
    rig.turn()
    assert (rig.unconfirmed, rig.on("s")) == (in_flight, [b"1", b"2", b"3"] * 2)
    rig.crash()


def test_other_settings_after_a_crash_lose_nothing(tmp_path):
    rig, sent = Rig(tmp_path), lossy_stream(200, 0.1)
    rig.feed("s", sent.values(), seconds=1)
    rig.confirm(1000)
    rig.pipeline.maintain(rig.now)
    before = [payload for _, payload in rig.crash()]
    rig = Rig(tmp_path, StreamSettings(lookahead=1))
    rig.finish()
    result = audit(sent, before + rig.on("s"))
    assert not (result.lost or result.unfilled)


def test_a_second_daemon_on_the_same_directory_is_refused(embedded, launch):
    daemon = launch(embedded.url, "--topic", "s")
    second = command("run", *daemon.flags)
    assert second.returncode == 1
    assert "in use by another streamfill" in second.stderr
    assert daemon.get("/readyz")[0] == 200


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit")
def test_a_full_disk_leaves_messages_with_the_broker(mosquitto, connect, launch):
    client, daemon = connect(mosquitto, "repaired/#"), launch(mosquitto.url, "--topic", "s")
    sent, unlimited = lossy_stream(3000), resource.RLIM_INFINITY
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (50_000, unlimited))
    client.publish_all("s", sent.values())
    daemon.expect_log("check that the disk is not full")
    assert daemon.get("/readyz")[0] == 503
    assert len(client.messages) < len(sent)
    daemon.assert_balanced()
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    assert audit(sent, client.expect("repaired/s", 3000)).whole
    until(lambda: daemon.get("/readyz")[0] == 200)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit")
def test_every_limit_at_once_under_a_memory_cap(mosquitto, connect, launch):

    client = connect(mosquitto, "repaired/#")
    daemon = launch(mosquitto.url, "--topic", "#", "--max-streams", "200", "--max-held", "1MiB")
    cap = psutil.Process(daemon.process.pid).memory_info().vms + 256 * 2**20
    resource.prlimit(daemon.process.pid, resource.RLIMIT_AS, (cap, cap))
    sent = [
        *client.publish_all("large", [b"[%s0]" % (b"0," * 2**20)] * 30),
        *client.publish_all("deep", [b'{"a":' * 10**5 + b"1" + b"}" * 10**5]),
        *client.publish_all("wide", [{f"f{n}": n for n in range(50_000)}]),
        *client.publish_all("jumps", [{"seq": n * 10**5 + n % 2, "v": 1} for n in range(500)]),
    ]
    for topic in range(1000):
        sent += client.publish_all(f"t/{topic}", [{"seq": n, "v": topic} for n in (0, 1, 3)])
    until(lambda: daemon.metrics()["messages_forwarded"] == len(sent))
    until(lambda: {message.payload for message in client.messages} >= set(sent))
    counts = daemon.metrics()
    for reason in ("too_large", "too_deep", "too_many_fields", "max_streams"):
        assert counts[f"messages_unrepaired:{reason}"] > 0
    daemon.assert_balanced()


def test_damage_to_the_wal_is_reported_and_kept(tmp_path, caplog):
    rig = Rig(tmp_path)
    rig.save()
    rig.feed("s", [b"one", b"two", b"three"])
    rig.crash()
    (tmp_path / "tail").write_bytes((tmp_path / "tail").read_bytes().replace(b"one", b"onx"))
    (rig := Rig(tmp_path)).finish()
    assert rig.on("s") == [b"two", b"three"]
    assert "damaged" in caplog.text and b"three" in (tmp_path / "tail.damaged").read_bytes()
