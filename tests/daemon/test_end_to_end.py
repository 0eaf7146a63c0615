"""The daemon against real brokers."""

import asyncio
import json
import signal
import socket
import time

import aiomqtt
import numpy as np
import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

import streamfill
from tests.support.traffic import audit, lossy_stream
from tests.support.waiting import until

STATUS = "streamfill/gw/status"


async def relay(broker, payloads, expected):
    """Publish on s/1 and collect what is republished."""
    nodelay = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    client = aiomqtt.Client("127.0.0.1", broker.port, identifier="test", socket_options=nodelay)
    async with client, asyncio.timeout(60):
        await client.subscribe("repaired/#", qos=1)
        for payload in payloads:
            await client.publish("s/1", payload, qos=1)
        return [(await anext(client.messages)).payload for _ in range(expected)]


async def test_a_lossy_stream_comes_out_whole_with_the_estimates_of_repair(broker, launch):
    daemon = launch(broker.url, "--topic", "s/#", "--max-delay", "1h", "--lookahead", "3")
    sent = lossy_stream(1000, 0.1)
    received = await relay(broker, sent.values(), 1000)
    result = audit(sent, received)
    assert result.whole, result
    values = [json.loads(sent[seq])["v"] if seq in sent else np.nan for seq in range(1000)]
    expected = streamfill.repair(values, lookahead=3).values
    assert [json.loads(payload)["v"] for payload in received] == pytest.approx(expected, abs=6e-5)
    daemon.assert_balanced()


async def test_a_recording_is_repaired_far_better_than_by_a_line(recordings, mosquitto, launch):
    truth = np.loadtxt(recordings / "series" / "vib_cwru.csv", skiprows=1, max_rows=3000)
    kept = np.random.default_rng(0).random(3000) > 0.05
    kept[:5] = kept[-40:] = True
    launch(mosquitto.url, "--topic", "s/#")
    sent = {int(i): json.dumps({"seq": int(i), "g": truth[i]}).encode() for i in kept.nonzero()[0]}
    received = await relay(mosquitto, sent.values(), 3000)
    assert audit(sent, received).whole
    own = np.array([json.loads(payload)["g"] for payload in received])
    linear = np.interp(np.arange(3000), kept.nonzero()[0], truth[kept])
    assert np.std(own - truth) < 0.5 * np.std(linear - truth)


def test_its_own_output_is_never_taken_in(broker, connect, launch):
    client = connect(broker, "#")
    daemon = launch(broker.url, "--topic", "#", "--topic", "a/+", "--max-delay", "50ms")
    client.publish_all("a/b", [b"\xff\xfe", *({"seq": seq, "temp": 1} for seq in (0, 1, 3, 99))])
    until(lambda: client.events("gap"))
    client.publish("end", b"")
    client.expect("repaired/end", 1)
    assert client.on("repaired/a/b")[0] == b"\xff\xfe"
    assert len(client.on("repaired/a/b")) == daemon.metrics()["messages_received"] == 6
    assert client.events("gap") == [{"event": "gap", "topic": "a/b", "missing": 95}]


def test_a_message_is_taken_in_once_however_many_filters_match(broker, connect, launch):
    client = connect(broker, "repaired/#")
    launch(broker.url, "--topic", "a/+/c", "--topic", "a/b/+")
    for topic in ("a/b/c", "a/x/y", "a/x/c"):
        client.publish(topic, b"text")
    client.expect("repaired/a/x/c", 1)
    assert [message.topic for message in client.messages] == ["repaired/a/b/c", "repaired/a/x/c"]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_clean_stop_releases_what_is_held(broker, connect, launch, number):
    client = connect(broker, "repaired/#", STATUS)
    daemon = launch(broker.url, "--topic", "s", "--max-delay", "1h")
    client.publish_all("s", [{"seq": seq, "v": seq} for seq in (0, 1, 3)])
    until(lambda: daemon.metrics()["messages_received"] == 3)
    assert daemon.stop(number) == 0
    assert client.expect(STATUS, 2) == [b"online", b"offline"]
    assert [json.loads(p)["v"] for p in client.expect("repaired/s", 4)] == [0, 1, 2, 3]
    assert daemon.log.index("compiling") < daemon.log.index("online")


def test_the_will_says_offline(mosquitto, connect, launch):
    daemon, client = launch(mosquitto.url, "--topic", "s"), connect(mosquitto, STATUS)
    assert client.expect(STATUS, 1) == [b"online"]
    daemon.kill()
    client.expect(STATUS, 2)
    assert connect(mosquitto, STATUS).expect(STATUS, 1) == [b"offline"]


def test_bare_numbers_stay_bare_and_their_estimates_go_aside(mosquitto, connect, launch):
    client = connect(mosquitto, "repaired/#", "streamfill/gw/estimates/#")
    launch(mosquitto.url, "--topic", "s", "--max-delay", "1h", "--lookahead", "1")
    sent = client.publish_all("s", ["21.0", "nan", "21.4"])
    [estimate] = map(json.loads, client.expect("streamfill/gw/estimates/s", 1))
    assert (estimate["value"], estimate["streamfill"]["filled"]) == (21.2, ["value"])
    assert client.expect("repaired/s", 3) == sent


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_retained_messages_stay_retained_and_estimates_never_are(
    mosquitto, connect, launch, protocol
):
    client = connect(mosquitto, "repaired/#", v5=True)
    client.publish("s", {"seq": 7, "temp": 0}, retain=True)
    launch(mosquitto.url, "--topic", "s", "--protocol", protocol, "--lookahead", "2")
    client.publish_all("s", [{"seq": seq, "temp": 1} for seq in (10, 12, 13)], retain=True)
    client.expect("repaired/s", 5)
    found = [(json.loads(message.payload)["seq"], message.retain) for message in client.messages]
    assert found == [(7, True), (10, True), (11, False), (12, True), (13, True)]


def test_a_first_live_message_that_is_retained_is_a_sample(mosquitto, connect, launch):
    client = connect(mosquitto, "repaired/#")
    launch(mosquitto.url, "--topic", "s", "--lookahead", "2")
    client.publish_all("s", [{"seq": seq, "temp": 1} for seq in (0, 2, 3)], retain=True)
    assert [json.loads(p)["seq"] for p in client.expect("repaired/s", 4)] == [0, 1, 2, 3]


def test_mqtt_5_properties_are_kept(mosquitto, connect, launch):
    client = connect(mosquitto, "repaired/#", v5=True)
    launch(mosquitto.url, "--topic", "s")
    properties = Properties(PacketTypes.PUBLISH)
    properties.UserProperty = [("b", "1"), ("a", "2" * 200), ("b", "3")]
    properties.ContentType, properties.CorrelationData = "application/json", b"\0\xff"
    properties.ResponseTopic, properties.PayloadFormatIndicator = "reply", 1
    client.publish("s", {"v": 1}, properties=properties)
    client.expect("repaired/s", 1)
    assert client.messages[0].properties.json() == properties.json()


def test_an_unreachable_broker_is_retried_with_one_line(idle_mosquitto, connect, launch):
    daemon = launch(idle_mosquitto.url, "--topic", "s", wait=False)
    daemon.expect_log("cannot connect")
    time.sleep(1.5)
    assert (daemon.get("/healthz")[0], daemon.get("/readyz")[0]) == (200, 503)
    idle_mosquitto.start()
    daemon.wait_until_ready()
    assert daemon.log.count("cannot connect") == 1


def test_a_named_method_that_is_cut_short_is_warned_of_once(embedded, connect, launch):
    client = connect(embedded, "repaired/#")
    daemon = launch(embedded.url, "--topic", "s", "--method", "dokuchaev", "--max-delay", "0")
    client.publish_all("s", [{"seq": seq, "temp": 1} for seq in (0, 1, 3, 5)])
    client.expect("repaired/s", 6)
    assert daemon.log.count("cut short") == 1
