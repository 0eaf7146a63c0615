"""Behind a full send window the link sleeps through some replies. No output may wait for ever."""

import asyncio

import pytest

from streamfill.mqtt.link import Link
from tests.support.scripted import IGNORE, packet

SENT = [b"%d!" % n for n in range(20)]
OUTPUT = "repaired/s/1"


def window_of(places):
    return b"\x21" + places.to_bytes(2)


def reply_to(published):
    return packet(0x40, published.packet_id)


async def send_all(scripted, inline):
    """Gives the daemon, once all has been offered to the broker, in order and just once."""
    daemon = await inline(keepalive="1h").online()  # a check on the keepalive would read too
    scripted.deliver("s/1", *SENT)
    await daemon.until(lambda: SENT[-1] in [each.payload for each in scripted.offered])
    assert [each.payload for each in scripted.offered if each.topic == OUTPUT] == SENT
    assert len(scripted.accepted) == 1
    return daemon


async def test_output_goes_on_past_publishes_that_are_left_unanswered(scripted, inline):
    """The other five places can never bring three quarters of the replies."""
    scripted.connack_properties = window_of(8)
    scripted.on_publish = lambda published: IGNORE if published.payload in SENT[:3] else 0
    daemon = await send_all(scripted, inline)
    await daemon.until(lambda: daemon.pipeline.totals()["forwarded"] == len(SENT) - 3)


async def test_output_goes_on_if_a_broker_answers_one_for_each_that_fills_its_window(
    scripted, inline
):
    def on_publish(published):
        if published.topic != OUTPUT:
            return 0
        owed.append(reply_to(published))
        return owed.pop(0) if len(owed) == 16 else IGNORE

    owed, scripted.on_publish, scripted.connack_properties = [], on_publish, window_of(16)
    daemon = await send_all(scripted, inline)
    scripted.write(b"".join(owed))
    await daemon.until(lambda: daemon.pipeline.totals()["forwarded"] == len(SENT))


@pytest.mark.parametrize("piece_bytes", [3, 4], ids=["in pieces", "whole"])
async def test_output_goes_on_if_replies_trickle_in(scripted, inline, piece_bytes):
    def on_publish(published):
        if published.topic != OUTPUT:
            return 0
        owed.extend(reply_to(published))
        return IGNORE

    async def trickle():
        while True:
            await asyncio.sleep(0.01)
            if owed:
                scripted.write(bytes(owed[:piece_bytes]))
                del owed[:piece_bytes]

    owed, scripted.on_publish, scripted.connack_properties = bytearray(), on_publish, window_of(8)
    trickling = asyncio.create_task(trickle())
    try:
        daemon = await send_all(scripted, inline)
        await daemon.until(lambda: daemon.pipeline.totals()["forwarded"] == len(SENT))
    finally:
        trickling.cancel()


@pytest.mark.parametrize(
    "grant",
    [*map(window_of, (1, 2, 3, 8)), window_of(8) + b"\x24\0"],
    ids=["1", "2", "3", "8", "8 at QoS 0"],
)
async def test_a_broker_that_answers_all_does_not_wait_for_a_poll(
    scripted, inline, monkeypatch, grant
):
    monkeypatch.setattr(Link, "poll", lambda _: None)
    scripted.connack_properties = grant
    await send_all(scripted, inline)
