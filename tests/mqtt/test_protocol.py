"""What a broker may do to an open connection."""

import asyncio

import pytest

from streamfill.errors import ConfigError
from streamfill.mqtt import notices, subscriptions
from streamfill.settings.load import load
from tests.support.scripted import HANG_UP, IGNORE, packet

NUMBERED = [b"%d!" % n for n in range(30)]


async def test_qos_2_is_completed_and_taken_once(scripted, inline):
    daemon = await inline().online()
    scripted.deliver("s/1", b"once", qos=2, packet_id=7)
    await daemon.until(lambda: daemon.pipeline.totals()["forwarded"] == 1)
    scripted.hang_up()
    await daemon.until(lambda: len(scripted.accepted) == 2)
    scripted.deliver("s/1", b"once", qos=2, packet_id=7, duplicate=True)
    await daemon.until(lambda: len(scripted.acknowledgements) == 2)
    scripted.write(packet(0x62, b"\0\7"))
    scripted.deliver("s/1", b"next", packet_id=7)
    await daemon.until(lambda: len(scripted.acknowledgements) == 4)
    assert [name for name, _ in scripted.acknowledgements] == [
        *("PUBREC", "PUBREC", "PUBCOMP", "PUBACK")
    ]
    assert daemon.pipeline.totals()["received"] == 2


@pytest.mark.parametrize(
    "garbage",
    [packet(0x36, b"\0\1s\0\1\0"), packet(0x30, b"\0\0\0"), b"\x30" + b"\xff" * 5, packet(0xF0)],
    ids=["QoS 3", "topic alias", "length", "AUTH"],
)
async def test_what_came_before_a_malformed_packet_is_kept(scripted, inline, garbage):
    daemon = await inline().online()
    scripted.write(scripted.publish_packet("s/1", b"kept", qos=0) + garbage)
    await daemon.until(lambda: scripted.on("repaired/s/1") == [b"kept"])
    assert "broke the protocol" in daemon.log


async def test_receive_maximum_is_kept_to(scripted, inline):
    scripted.connack_properties = b"\x21\0\3"
    scripted.on_publish = lambda p: IGNORE if p.topic == "repaired/s/1" else 0
    daemon = await inline(keepalive="1s").online()
    scripted.deliver("s/1", *NUMBERED)
    await daemon.expect_log("overdue")
    assert {p.payload for p in scripted.offered if p.topic == "repaired/s/1"} == {*NUMBERED[:3]}


async def test_a_packet_may_be_exactly_as_large_as_the_broker_allows(scripted, inline):
    scripted.connack_properties = b"\x27" + (100).to_bytes(4)
    daemon = await inline().online()
    scripted.deliver("s/1", b"x" * 82, fits := b"y" * 81)
    assert await daemon.until(lambda: scripted.on("repaired/s/1")) == [fits]


async def test_a_broker_that_finds_the_rate_too_high_gets_less(scripted, inline):
    clock = asyncio.get_running_loop().time

    def on_publish(published):
        if len(scripted.accepted) == 1 and NUMBERED[5] in [p.payload for p in scripted.offered]:
            return packet(0xE0, b"\x96")
        return 0

    scripted.on_publish = on_publish
    daemon = await inline().online()
    began = clock()
    scripted.deliver("s/1", *NUMBERED, *(b"%d?" % n for n in range(100)))

    def done():
        assert len(scripted.on("repaired/s/1")) <= 40 + 90 * (clock() - began)  # delay only helps
        return daemon.pipeline.totals()["forwarded"] == len(NUMBERED) + 100

    await daemon.until(done)
    assert "set max_rate" in daemon.log and "refused" not in daemon.log


async def test_a_refused_status_is_tried_again(scripted, inline, monkeypatch):
    monkeypatch.setattr(notices, "RETRY_S", 0.05)
    scripted.on_publish = lambda _: 0x97 if len(scripted.offered) < 7 else 0
    daemon = inline()
    await daemon.until(lambda: scripted.retained.get("streamfill/gw/status") == b"online")
    assert daemon.log.count("refused a publish on 'streamfill/gw/status'") == 1


async def test_filters_go_eight_to_a_packet_both_ways(scripted, inline):
    many = [f"s/{n}" for n in range(20)]
    await (await inline(topic=many).online()).stop()
    await inline(topic=["t"]).online()
    for requests in (scripted.subscribes, scripted.unsubscribes):
        assert max(map(len, requests)) == 8
        assert {pattern for request in requests for pattern in request} >= set(many)


async def test_only_a_refused_filter_is_asked_for_again(scripted, inline, monkeypatch):
    monkeypatch.setattr(subscriptions, "RETRY_S", 0.05)
    scripted.on_filter = lambda p: 0x80 if p == "b" and len(scripted.subscribes) < 3 else 1
    daemon = await inline(topic=["a", "b"], protocol="3.1.1").online()
    assert scripted.subscribes == [["a", "b"], ["b"], ["b"]]
    assert "subscription to 'b'" in daemon.log


async def test_a_hang_up_on_one_filter_costs_that_filter(scripted, inline):
    scripted.on_filter = lambda pattern: HANG_UP if pattern == "a" else 1
    daemon = inline(topic=["a", "b"], protocol="3.1.1")
    await daemon.expect_log("refused the subscription to 'a' (it hangs up")
    scripted.deliver("b", b"x")
    await daemon.until(lambda: scripted.on("repaired/b"))
    assert (await daemon.readiness())[0] == 503


async def test_a_denied_hash_is_named(scripted, inline):
    scripted.on_filter = lambda pattern: 0x87 if pattern == "#" else 1
    await inline(topic=["#"]).expect_log("give narrower filters")


async def test_no_wildcard_is_sent_to_a_broker_that_has_none(scripted, inline):
    scripted.connack_properties = b"\x28\0"
    await inline(topic=["a", "b/+"]).expect_log("name each topic in full")
    assert {pattern for request in scripted.subscribes for pattern in request} == {"a"}


@pytest.mark.parametrize("prefix", ["$share/group", "$queue", "$exclusive"])
def test_a_filter_that_the_broker_would_rewrite_is_refused(prefix):
    with pytest.raises(ConfigError, match="expected a plain filter"):
        load(None, {"topic": [f"{prefix}/s/#"]})


@pytest.mark.parametrize("denied", ["repaired/s/denied", "streamfill/gw/"])
async def test_a_hang_up_on_one_topic_costs_that_topic(scripted, inline, denied):
    scripted.on_publish = lambda p: HANG_UP if p.topic.startswith(denied) else 0
    daemon = inline(protocol="3.1.1")
    await daemon.until(lambda: scripted.accepted and scripted.subscribes)
    if denied.startswith("streamfill"):
        await daemon.until(lambda: daemon.log.count("refused a publish") == 2)
        await daemon.online()
    both = [(topic, payload) for payload in NUMBERED for topic in ("s/denied", "s/open")]
    scripted.write(b"".join(scripted.publish_packet(*message) for message in both))
    await daemon.until(lambda: scripted.on("repaired/s/open") == NUMBERED)
    assert f"refused a publish on '{denied}" in daemon.log
    scripted.on_publish = lambda _: 0
    await daemon.until(lambda: scripted.on("repaired/s/denied") == NUMBERED)


@pytest.mark.parametrize(
    ("protocol", "refusal"),
    [("3.1.1", HANG_UP), ("5", 0x9A), ("5", packet(0xE0, b"\x9a"))],
    ids=repr,
)
async def test_a_broker_that_refuses_the_retain_flag_late_gets_none(
    scripted, inline, protocol, refusal
):
    scripted.on_publish = lambda published: refusal if published.retain else 0
    daemon = inline(protocol=protocol)
    await daemon.expect_log("without the retain flag")
    await daemon.online()
    scripted.deliver("s/1", b"x", retain=True)
    await daemon.until(lambda: scripted.on("repaired/s/1"))
    assert scripted.on("streamfill/gw/status") == [b"online"]
