"""What docs/guarantees.md says of acknowledgements, of outages and of the departures from MQTT."""

import asyncio
import shutil
import time
from types import SimpleNamespace

import pytest

from streamfill.daemon import driver
from streamfill.daemon.store.journal import FILE, WriteError
from tests.support.rig import Rig
from tests.support.scripted import IGNORE, Scripted, packet


@pytest.fixture
def clock(monkeypatch):
    """The driver's, which runs `ahead_s` ahead."""
    clock = SimpleNamespace(ahead_s=0.0, time=time.time)
    clock.monotonic = lambda: time.monotonic() + clock.ahead_s
    monkeypatch.setattr(driver, "time", clock)
    return clock


async def test_a_message_is_acknowledged_only_once_it_is_in_the_journal(
    scripted, inline, monkeypatch
):
    def cannot_append(_):
        raise WriteError("the disk is full")

    daemon = await inline().online()
    scripted.deliver("s/1", b"written", packet_id=1)
    await daemon.until(lambda: scripted.acknowledgements and daemon.pipeline.settled)
    monkeypatch.setattr(daemon.pipeline.journal, "append", cannot_append)
    scripted.deliver("s/1", b"not written", packet_id=2)
    await daemon.until(lambda: daemon.pipeline.totals()["received"] == 2)
    # Its answer comes after any acknowledgement that is on the way.
    scripted.write(packet(0x62, b"\0\7"))
    await daemon.until(lambda: ("PUBCOMP", 7) in scripted.acknowledgements)
    assert ("PUBACK", 2) not in scripted.acknowledgements
    monkeypatch.undo()
    await daemon.until(lambda: ("PUBACK", 2) in scripted.acknowledgements)


async def test_time_stands_still_while_the_broker_is_away(scripted, inline, clock):
    def on_connect(_):
        clock.ahead_s += 7200
        return 0

    sent = [b'{"seq":%d,"temp":%d}' % (seq, seq) for seq in range(7)]
    daemon = await inline(max_delay="1h", lookahead="3").online()
    scripted.deliver("s/1", *sent[:3], sent[4])
    await daemon.until(lambda: daemon.pipeline.runner.held and daemon.pipeline.settled)
    scripted.on_connect = on_connect
    scripted.hang_up()
    await daemon.until(lambda: len(scripted.accepted) == 2)
    scripted.deliver("s/1", sent[3], *sent[5:])
    await daemon.until(lambda: sent[-1] in scripted.on("repaired/s/1"))
    assert scripted.on("repaired/s/1") == sent


@pytest.mark.parametrize(("seconds", "mebibytes"), [(31, 0), (0, 5)])
async def test_the_log_is_moved_into_the_file_every_30_seconds_or_4_mib(
    scripted, inline, clock, tmp_path, monkeypatch, seconds, mebibytes
):
    if mebibytes:
        monkeypatch.setattr("streamfill.daemon.store.journal._SYNC_S", float("inf"))
    daemon = await inline().online()
    scripted.deliver("s/1", b"to be found", *[b"x" * 2**19] * 2 * mebibytes)
    await daemon.until(lambda: scripted.acknowledgements)
    clock.ahead_s += seconds
    assert await daemon.until(lambda: b"to be found" in (tmp_path / "state" / FILE).read_bytes())


async def test_a_redirection_is_named_and_not_followed(scripted, inline):
    other = await Scripted().start()
    daemon, address = await inline().online(), other.url.partition("//")[2]
    reference = b"\x1c" + len(address).to_bytes(2) + address.encode()
    scripted.write(packet(0xE0, b"\x9c" + bytes([len(reference)]) + reference))
    await daemon.until(lambda: len(scripted.accepted) == 2)
    other.stop()
    assert address in daemon.log and not other.connects


async def test_an_expiry_interval_is_passed_on_as_it_came(scripted, inline, clock):
    expiry = b"\x02" + (60).to_bytes(4)
    sent = [b'{"seq":%d,"temp":%d}' % (seq, seq) for seq in (0, 1, 2, 4)]
    daemon = await inline(max_delay="100s", lookahead="3").online()
    scripted.deliver("s/1", *sent, properties=expiry)
    await daemon.until(lambda: daemon.pipeline.runner.held and daemon.pipeline.settled)
    clock.ahead_s += 101
    await daemon.until(lambda: sent[-1] in scripted.on("repaired/s/1"))
    assert [each.properties for each in scripted.taken if each.payload in sent] == [expiry] * 4


@pytest.mark.parametrize(
    "error",
    [packet(0x36, b"\0\1s\0\1\0"), b"\x30" + b"\xff" * 5, packet(0x20, b"\0\0\0")],
    ids=["QoS 3", "length", "second CONNACK"],
)
async def test_a_protocol_error_only_closes_the_connection(scripted, inline, error):
    daemon = await inline().online()
    ended, disconnects = scripted.ended, scripted.disconnects
    scripted.write(error)
    await daemon.until(lambda: scripted.ended > ended and "broke the protocol" in daemon.log)
    assert scripted.disconnects == disconnects


async def test_a_crash_repeats_nothing_that_was_confirmed_a_tenth_of_a_second_before(
    scripted, inline, tmp_path
):
    """The daemon's timers share a loop with the test's, so they keep their order under any load."""

    async def repeats_after(payload):
        scripted.deliver("s/1", payload)
        await daemon.until(lambda: payload in [each.payload for each in scripted.offered])
        await asyncio.sleep(0.101)
        (rig := Rig(shutil.copytree(tmp_path / "state", tmp_path / payload.decode()))).finish()
        return rig.on("s/1")

    scripted.on_publish = lambda published: IGNORE if published.payload == b"in flight" else 0
    daemon = await inline().online()
    for number in range(5):
        assert await repeats_after(b"confirmed %d" % number) == []
    assert await repeats_after(b"in flight") == [b"in flight"]
    assert await repeats_after(b"behind it") == [b"in flight", b"behind it"]


async def test_a_deadline_is_served_although_output_cannot_be_sent(scripted, inline, clock):
    scripted.connack_properties = b"\x21\0\1"  # a window of one
    daemon = await inline(max_delay="10s").online()
    scripted.deliver("s/1", *(b'{"seq":%d,"temp":%d}' % (seq, seq) for seq in (0, 1, 2, 4)))
    await daemon.until(lambda: daemon.pipeline.runner.held and daemon.pipeline.settled)
    scripted.on_publish = lambda _: IGNORE
    scripted.deliver("s/2", b"one", b"two")
    await daemon.until(lambda: daemon.pipeline.outbox.has_unsent)
    clock.ahead_s += 10
    await daemon.until(lambda: not daemon.pipeline.runner.held)
    assert daemon.pipeline.outbox.has_unsent
