"""What docs/guarantees.md says of the journal, of memory, of refusals, events and overruns."""

import json
import signal
from collections import Counter
from types import SimpleNamespace

import pytest

from streamfill.daemon.guard import guarded
from streamfill.daemon.store.journal import Journal
from streamfill.relay.actions import Overrun
from streamfill.settings.model import Settings, StreamSettings
from streamfill.streams.processor import StreamProcessor
from tests.support.rig import Rig

NOT_AUTHORIZED = 0x87


def test_events_share_one_limit_beyond_each_topic_s_first(tmp_path):
    def published():
        return Counter(json.loads(p)["topic"] for t, p in rig.published if t.endswith("/events"))

    def jump(start):
        for topic in range(150):
            rig.feed(f"s/{topic}", [b'{"seq":%d,"temp":1}' % (start + n) for n in range(3)])
            rig.confirm(99)

    rig = Rig(tmp_path, StreamSettings(max_delay=0))
    for start in (0, 100, 200):
        jump(start)
    assert (len(published()), published().total()) == (150, 150 + 100)
    rig.now += 0.505
    jump(300)
    assert (published().total(), rig.pipeline.totals()["event:gap"]) == (150 + 100 + 50, 450)
    rig.crash()


def test_refused_publishes_beyond_a_quarter_of_the_journal_are_dropped_and_counted(tmp_path):
    rig = Rig(tmp_path, max_journal=2**20)
    for number in range(40):
        rig.feed("s", [b"%d!" % number + b"x" * 10_000])
        rig.confirm(1, NOT_AUTHORIZED)
    rig.turn()
    totals, kept = rig.pipeline.totals(), 2**20 // 4 // 10_000
    assert (totals["held"], totals["dropped:refused"]) == (kept, 40 - kept)
    rig.crash()


def test_input_waits_in_the_journal_behind_8_mib_of_output(tmp_path):
    rig = Rig(tmp_path)
    rig.feed("s", [bytes([number]) * 2**20 for number in range(12)])
    assert rig.pipeline.outbox.held == 8
    rig.finish()
    assert [payload[0] for payload in rig.on("s")] == list(range(12))


def test_behind_a_full_journal_16_mib_of_qos_0_messages_are_kept(tmp_path):
    rig = Rig(tmp_path, max_journal=2**20)
    rig.feed("s", [b"x" * 2**20])  # unconfirmed, so it fills the journal
    rig.feed("s", [bytes([number]) * 2**20 for number in range(20)], at_most_once=True)
    rig.finish()
    assert [payload[0] for payload in rig.on("s")[1:]] == list(range(16))
    assert rig.pipeline.totals()["dropped:overload"] == 4


def test_a_repair_is_interrupted_after_20_s_and_the_process_ended_after_40(monkeypatch):
    timers = {}
    monkeypatch.setattr(
        signal, "setitimer", lambda which, *seconds: timers.update({which: seconds})
    )
    repair = SimpleNamespace(f_code=StreamProcessor.take.__code__, f_back=None)
    with guarded():
        tick = signal.getsignal(signal.SIGPROF)
        assert timers == {signal.ITIMER_PROF: (1, 1), signal.ITIMER_VIRTUAL: (40,)}
        for _ in range(20):  # the first tick only finds the call
            tick(signal.SIGPROF, repair)
        with pytest.raises(Overrun):
            tick(signal.SIGPROF, repair)


@pytest.mark.parametrize(("sync", "level"), [("normal", 1), ("full", 2)])
def test_the_journal_is_opened_as_sync_asks_and_with_small_pages(tmp_path, sync, level):
    journal = Journal(Settings(client_id="gw", state_dir=str(tmp_path), sync=sync))
    found = [journal.query(f"PRAGMA {name}")[0][0] for name in ("synchronous", "page_size")]
    journal.close()
    assert found == [level, 1024]


@pytest.mark.parametrize(
    ("seconds", "mebibytes", "saved"), [(899, 3, []), (901, 0, ["s"]), (1, 5, ["s"])]
)
def test_states_are_saved_every_15_minutes_or_4_mib(tmp_path, seconds, mebibytes, saved):
    rig = Rig(tmp_path)
    rig.save()
    rig.feed("s", [b'{"temp":1}', *[b"x" * 2**19] * 2 * mebibytes])
    rig.confirm(99)
    while rig.pipeline.maintain(seconds):
        pass
    assert [name for name, *_ in rig.pipeline.journal.snapshots()] == saved
    rig.crash()
