"""Slow links, dead links, and answers that never come."""

import asyncio

import pytest

from streamfill.mqtt.failures import Ending
from streamfill.mqtt.protocol.liveness import Liveness
from tests.support.proxy import Proxy
from tests.support.scripted import IGNORE


def endings(liveness, seconds, *, heard, answers_pings=False):
    """What it concludes over that time. `heard(now)` is when the last byte came."""
    found, sent_at = set(), 0.0
    for now in range(1, seconds):
        found.add(liveness.judge(now, heard(now)))
        if liveness.wants_ping(now, heard(now), sent_at):
            liveness.pinged(sent_at := now, heard(now))
            if answers_pings:
                liveness.ping_answered()
    return found - {None}


def test_an_answer_may_wait_for_ever_behind_bytes_that_keep_coming():
    (liveness := Liveness(8)).asked(1, 100)
    assert not endings(liveness, 1000, heard=lambda now: now)


def test_an_answer_is_overdue_once_a_later_ping_has_been_answered():
    (liveness := Liveness(8)).asked(1, 100)
    assert endings(liveness, 20, heard=lambda now: now, answers_pings=True) == {Ending.OVERDUE}


def test_a_broker_may_work_slowly_through_a_full_window():
    def heard(now):
        liveness.answered(now // 4)
        return now

    liveness = Liveness(8)
    for packet_id in range(1, 129):
        liveness.asked(packet_id, 100)
    assert not endings(liveness, 600, heard=heard, answers_pings=True)


@pytest.mark.parametrize(("size", "expected"), [(100, {Ending.SILENT}), (10**6, set())])
def test_silence_is_death_unless_a_large_packet_is_still_on_its_way(size, expected):
    (liveness := Liveness(8)).asked(1, size)
    assert endings(liveness, 100, heard=lambda _: 0.0) == expected


async def test_a_backlog_at_qos_0_outlasts_the_keepalive_on_a_slow_link(
    idle_mosquitto, connect, inline
):
    broker = idle_mosquitto.start("queue_qos0_messages true")
    client, proxy = connect(broker, "repaired/#"), Proxy(broker.port, bytes_per_s=100_000)
    await (await inline(proxy.url).online()).stop()
    sent = client.publish_all("s/1", [b"%4d" % n + b"x" * 1000 for n in range(330)], qos=0)
    client.publish("sync", b"")
    daemon = inline(proxy.url, keepalive="1s")
    await daemon.until(lambda: client.on("repaired/s/1") == sent)
    assert proxy.connections == 2
    proxy.close()


async def test_the_brokers_own_keepalive_is_kept_to(scripted, inline):
    scripted.connack_properties = b"\x13\0\1"
    daemon = await inline(keepalive="1h").online()
    await daemon.until(lambda: scripted.pings >= 2)


async def test_a_broker_that_only_sends_is_pinged_and_reported_but_not_dropped(scripted, inline):
    daemon = await inline(keepalive="1s").online()
    await daemon.until(lambda: len(scripted.taken) == 2)  # its notices
    scripted.answers_pings, scripted.on_publish = False, lambda _: IGNORE
    scripted.deliver("s/1", b"x")
    await daemon.until(lambda: scripted.deliver("other", b"x", qos=0) or "unanswered" in daemon.log)
    assert (await daemon.readiness())[0] == 503
    assert scripted.pings >= 2 and len(scripted.connects) == 1


async def test_an_unanswered_publish_is_sent_again_and_fails_readiness_meanwhile(scripted, inline):
    scripted.on_publish = lambda p: IGNORE if p.topic == "repaired/s/1" else 0
    daemon = await inline(keepalive="1s").online()
    scripted.deliver("s/1", b"a", b"b")
    await daemon.until(lambda: len(scripted.accepted) == 2)
    await daemon.online()
    status, why = await daemon.readiness()
    assert status == 503 and "unanswered" in why and "overdue" in daemon.log
    first, _, again, _ = await daemon.until(
        lambda: (
            len(found := [p for p in scripted.offered if p.topic == "repaired/s/1"]) > 3
            and found[:4]
        )
    )
    assert (again.packet_id, again.duplicate) == (first.packet_id, True)
    scripted.on_publish = lambda _: 0
    await daemon.until(lambda: daemon.pipeline.totals()["forwarded"] == 2)
    assert scripted.on("repaired/s/1") == [b"a", b"b"]
    assert (await daemon.readiness())[0] == 200


async def test_an_unanswered_subscription_is_named(scripted, inline):
    scripted.on_filter = lambda _: IGNORE if len(scripted.accepted) == 1 else 1
    daemon = await inline(keepalive="1s").online()
    assert "overdue" in daemon.log and "while subscribing to 's/#'" in daemon.log


async def test_max_rate_is_never_exceeded(scripted, inline):
    loop = asyncio.get_running_loop()
    began, daemon = loop.time(), await inline(max_rate="100").online()
    scripted.deliver("s/1", *(b"%d!" % n for n in range(80)))

    def done():
        assert len(scripted.offered) <= 10 + 90 * (loop.time() - began)  # delay only helps
        return len(scripted.on("repaired/s/1")) == 80

    await daemon.until(done)
