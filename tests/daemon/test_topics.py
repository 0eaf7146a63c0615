"""What a daemon takes in, beside other daemons and with `exclude`."""

import signal
import time
from itertools import permutations

import pytest

from streamfill.relay.messages import Kind, Message, Output
from streamfill.relay.topics import Topics
from streamfill.settings.model import Settings
from tests.support.daemons import Daemon
from tests.support.waiting import until


def daemons(*setups, acquainted=True):
    """Each setup is a prefix and a filter."""
    found = [
        Topics(Settings(client_id=f"d{n}", state_dir="", output_prefix=prefix, topics=(pattern,)))
        for n, (prefix, pattern) in enumerate(setups)
    ]
    for one, other in permutations(found, 2) if acquainted else ():
        one.hear(Message(other.announces_on, other.announcement))
    return found


def copies(all_topics, topic):
    made, waiting = [], [topic]
    while waiting and len(made) < 1000:
        topic = waiting.pop()
        new = [t.of(Output(Kind.REAL, topic, b"")) for t in all_topics if t.wants(topic)]
        made, waiting = made + new, waiting + new
    return sorted(made)


@pytest.mark.parametrize(
    ("pattern", "prefixes"),
    [
        ("#", ["repaired", "fixed"]),
        ("#", ["a", "a/b", "c/d/e"]),
        ("site/#", ["site/one", "site/two"]),
        ("+/#", ["x.y", "(z"]),
    ],
)
def test_each_daemon_copies_a_message_once_whatever_the_prefixes(pattern, prefixes):
    found = copies(daemons(*((prefix, pattern) for prefix in prefixes)), "site/t")
    assert found == sorted(f"{prefix}/site/t" for prefix in prefixes)


def test_a_loop_ends_even_if_no_announcement_is_heard():
    assert len(copies(daemons(("repaired", "#"), ("fixed", "#"), acquainted=False), "t")) == 8


def test_a_chain_that_is_asked_for_works():
    chain = daemons(("repaired", "raw/#"), ("again", "repaired/#"))
    assert copies(chain, "raw/t") == ["again/repaired/raw/t", "repaired/raw/t"]


def test_real_topics_that_resemble_output_are_taken_in():
    wide, _ = daemons(("repaired", "#"), ("home", "raw/#"))
    assert wide.wants("shop/repaired/count") and wide.wants("home/kitchen")
    assert not wide.wants("home/raw/kitchen")


@pytest.mark.parametrize("payload", [b"", b"\xff", b'{"prefix":3}'])
def test_an_announcement_is_withdrawn_by_clearing_it(payload):
    one, other = daemons(("repaired", "#"), ("trial", "#"))
    assert not one.wants("trial/t")
    assert one.hear(Message(other.announces_on, payload))
    assert one.wants("trial/t")


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_two_daemons_on_one_broker_do_not_feed_each_other(
    mosquitto, connect, launch, tmp_path, protocol
):
    client, flags = connect(mosquitto, "#"), ("--topic", "#", "--protocol", protocol)
    first = launch(mosquitto.url, *flags)
    client.publish("attic", b"before", retain=True)
    client.expect("repaired/attic", 1)
    own = ("--client-id", "other", "--output-prefix", "trial")
    second = Daemon(tmp_path / "second", mosquitto.url, *flags, *own).start()
    try:
        first.expect_log("leaving alone the output under 'trial'")
        first.stop()  # its session queues the other's output meanwhile
        client.publish("attic", b"after")
        client.expect("trial/attic", 2)
        first.start()
        client.expect("repaired/attic", 2)
        time.sleep(0.5)
    finally:
        second.kill()
    topics = {message.topic for message in client.messages if message.topic.endswith("attic")}
    assert topics == {"attic", "repaired/attic", "trial/attic"}


def test_what_is_excluded_is_neither_journalled_nor_republished(
    mosquitto, connect, launch, tmp_path
):
    config = tmp_path / "c.toml"
    config.write_text('exclude = ["cam/+/snapshot", "secret/#"]')
    client, daemon = (
        connect(mosquitto, "repaired/#"),
        launch(mosquitto.url, "-c", config, "--topic", "#"),
    )
    for topic in ("cam/1/snapshot", "secret", "secret/a/b"):
        client.publish(topic, b"PRIVATE")
    client.publish("cam/1/motion", b"PUBLIC")
    client.expect("repaired/cam/1/motion", 1)
    assert len(client.messages) == 1
    stored = b"".join(path.read_bytes() for path in daemon.state_dir.iterdir())
    assert b"PUBLIC" in stored and b"PRIVATE" not in stored

    config.write_text('exclude = ["cam/#"]')
    daemon.process.send_signal(signal.SIGHUP)
    daemon.expect_log("reloaded")
    client.publish("cam/1/motion", b"x")
    client.publish("secret", b"x")
    until(lambda: len(client.messages) == 2)
    assert client.messages[1].topic == "repaired/secret"
