"""Kill the daemon, the broker and the link, and check every sample."""

import json
import threading
import time
from random import Random

import numpy as np
import pytest

import streamfill
from tests.support.proxy import Proxy
from tests.support.traffic import audit, lossy_stream
from tests.support.waiting import until


def in_background(client, streams, rate_hz):
    def publish():
        for seq in range(max(max(sent) for sent in streams.values()) + 1):
            for topic, sent in streams.items():
                if seq in sent:
                    client.publish(topic, sent[seq], wait=False)
            time.sleep(1 / rate_hz)

    thread = threading.Thread(target=publish, daemon=True)
    thread.start()
    return thread


def assert_whole(client, topic, sent, most_repeats):
    def result():
        return audit(sent, client.on(f"repaired/{topic}"))

    until(lambda: result().whole, result)
    assert result().repeated <= most_repeats


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_sigkill_at_random_moments_loses_nothing(mosquitto, connect, launch, protocol):
    client, random = connect(mosquitto, "repaired/#"), Random(protocol)
    # The small journal makes saves frequent, so that kills land in them too.
    flags = (
        "--protocol",
        protocol,
        "--max-journal",
        "64KiB",
        "--max-delay",
        "1h",
        "--lookahead",
        "3",
    )
    daemon = launch(mosquitto.url, "--topic", "s/+", *flags)
    streams = {f"s/{n}": lossy_stream(2000, seed=n) for n in range(3)}
    publisher = in_background(connect(mosquitto), streams, 200)
    for _ in range(4):
        time.sleep(random.uniform(0, 0.5))
        daemon.kill()
        daemon.start()
    publisher.join()
    for topic, sent in streams.items():
        assert_whole(client, topic, sent, most_repeats=4 * 128)
        # Equal estimates show that nothing learned was lost.
        values = [json.loads(sent[seq])["v"] if seq in sent else np.nan for seq in range(2000)]
        found = [json.loads(p)["v"] for p in dict.fromkeys(client.on(f"repaired/{topic}"))]
        assert found == pytest.approx(streamfill.repair(values, lookahead=3).values, abs=6e-5)
    daemon.assert_balanced()


def test_a_gap_stays_open_through_a_crash_for_the_message_that_closes_it(
    mosquitto, connect, launch
):
    client = connect(mosquitto, "repaired/#")
    daemon = launch(mosquitto.url, "--topic", "s", "--max-delay", "3s")
    sent = lossy_stream(6)
    client.publish_all("s", [sent[seq] for seq in (0, 1, 2, 4)])
    until(lambda: daemon.metrics()["messages_received"] == 4)
    daemon.kill()
    client.publish_all("s", [sent[3], sent[5]])
    time.sleep(3)
    daemon.start()
    assert_whole(client, "s", sent, most_repeats=3)


def test_the_backlog_of_a_stream_without_a_clock_is_not_taken_for_a_gap(mosquitto, connect, launch):
    client = connect(mosquitto, "repaired/#", "streamfill/gw/estimates/#")
    daemon = launch(mosquitto.url, "--topic", "s", "--period", "200ms", "--max-delay", "100ms")
    client.publish("s", "1.0")
    client.expect("repaired/s", 1)
    daemon.kill()
    client.publish("s", "2.0")
    daemon.start()
    until(lambda: b"2.0" in client.on("repaired/s"))
    daemon.stop()
    assert not client.on("streamfill/gw/estimates/s")


@pytest.mark.parametrize("persistence", ["true", "false"])
def test_a_broker_restart(idle_mosquitto, connect, launch, persistence):
    broker = idle_mosquitto.start(f"persistence {persistence}")
    client = connect(broker, "repaired/#", persistent=True)
    daemon = launch(broker.url, "--topic", "s", "--max-delay", "1h", "--lookahead", "3")
    sent = lossy_stream(200)
    del sent[98]
    first = [payload for seq, payload in sent.items() if seq < 100]
    client.publish_all("s", first)
    until(lambda: daemon.metrics()["messages_received"] == len(first))
    until(
        lambda: (
            len(client.messages)
            == daemon.metrics()["messages_forwarded"] + daemon.metrics()["estimates"]
        )
    )
    broker.stop()
    daemon.expect_log("lost the connection")
    broker.start(f"persistence {persistence}")
    daemon.wait_until_ready()
    client.wait_until_ready()
    client.publish_all("s", list(sent.values())[len(first) :])
    assert_whole(client, "s", sent, most_repeats=20)
    daemon.assert_balanced()


@pytest.mark.parametrize("fault", ["cut", "stall"])
def test_a_broken_link(mosquitto, connect, launch, fault):
    client, proxy = connect(mosquitto, "repaired/#"), Proxy(mosquitto.port)
    daemon = launch(proxy.url, "--topic", "s", "--keepalive", "1")
    sent = lossy_stream(1000)
    publisher = in_background(connect(mosquitto), {"s": sent}, 300)
    for connections in (1, 2):
        time.sleep(0.3)
        getattr(proxy, fault)()
        until(lambda: proxy.connections > connections)  # noqa: B023
    publisher.join()
    assert_whole(client, "s", sent, most_repeats=2 * 128)
    daemon.assert_balanced()
    proxy.close()


def test_refused_publishes_wait_on_disk_and_hold_up_no_other_topic(idle_mosquitto, connect, launch):
    rules = idle_mosquitto.folder / "acl"
    allowed = "topic s/#\ntopic streamfill/#\ntopic repaired/s/open\ntopic read repaired/s/shut\n"
    rules.write_text(allowed)
    broker = idle_mosquitto.start(f"acl_file {rules}")
    client, daemon = connect(broker, "repaired/#"), launch(broker.url, "--topic", "s/#")
    sent = lossy_stream(200)
    for topic in ("s/shut", "s/open"):
        client.publish_all(topic, sent.values())
    assert_whole(client, "s/open", sent, most_repeats=0)
    daemon.expect_log("refused a publish on 'repaired/s/shut' (not authorized)")
    until(lambda: daemon.metrics()["messages_parked"] == len(sent))
    daemon.assert_balanced()
    daemon.stop()
    rules.write_text("topic #\n")
    broker.reload()
    daemon.start()
    assert_whole(client, "s/shut", sent, most_repeats=0)
    until(lambda: daemon.metrics()["messages_held"] == 0)
    daemon.assert_balanced()


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_a_message_too_large_for_the_broker_blocks_no_other(
    idle_mosquitto, connect, launch, protocol
):
    broker = idle_mosquitto.start("max_packet_size 1000")
    client = connect(broker, "repaired/#")
    daemon = launch(broker.url, "--topic", "s/#", "--protocol", protocol)
    client.publish("s/large", b"x" * 982)  # the prefix takes it past the limit
    client.publish("s/small", b"x")
    client.expect("repaired/s/small", 1)
    until(lambda: daemon.metrics()["messages_parked"] == 1)


def test_a_refused_subscription_is_named_and_retried(idle_mosquitto, launch):
    plugin = idle_mosquitto.security_plugin()
    if plugin is None:
        pytest.skip("mosquitto's dynamic security plugin is not installed")
    rules = idle_mosquitto.folder / "rules.json"

    def start(*, subscribe):
        access = {"publishClientSend": True, "publishClientReceive": True, "subscribe": subscribe}
        rules.write_text(json.dumps({"defaultACLAccess": access}))
        idle_mosquitto.start(f"plugin {plugin}", f"plugin_opt_config_file {rules}")

    start(subscribe=False)
    daemon = launch(idle_mosquitto.url, "--topic", "s/#", wait=False)
    daemon.expect_log("refused the subscription to 's/#'")
    assert daemon.get("/readyz")[0] == 503
    idle_mosquitto.stop()
    start(subscribe=True)
    daemon.wait_until_ready()
