"""The main job on any broker: repair a lossy stream, through a SIGKILL in the middle of it."""

import re
from contextlib import suppress

from tests.support.clients import Client
from tests.support.daemons import Daemon
from tests.support.traffic import audit, lossy_stream
from tests.support.waiting import until

_STATUS = "streamfill/gw/status"
_LOGIN = "guest", "guest"  # RabbitMQ's default; amqtt queues nothing for an anonymous client


def repair_through_a_kill(broker, folder, count=600):
    """A third is sent before the kill, a third while it is down, and a third afterwards.

    Gives the audit, and the MQTT version that was spoken.
    """
    sent = lossy_stream(count)
    before, during, after = (
        [payload for seq, payload in sent.items() if seq * 3 // count == third]
        for third in range(3)
    )
    flags = "--topic", "s/#", "--max-delay", "1h", "--lookahead", "3", "--keepalive", "1"
    consumer = Client(broker.port, "repaired/#", _STATUS, login=_LOGIN)
    sensor = Client(broker.port, login=_LOGIN)
    password = {"STREAMFILL_PASSWORD": _LOGIN[1]}
    daemon = Daemon(folder / "daemon", broker.url, "--username", _LOGIN[0], *flags, env=password)
    try:
        daemon.start()
        sensor.publish_all("s/1", before)
        consumer.expect("repaired/s/1", len(before) // 2)
        if broker.resends_unacknowledged:
            daemon.kill()
        else:  # no client could keep what is on its way, so let nothing be
            until(lambda: daemon.metrics()["messages_received"] == len(before))
            daemon.kill()
            until(lambda: b"offline" in consumer.on(_STATUS))
            sensor.publish("round-trip", b"")
        sensor.publish_all("s/1", during)
        daemon.start()
        # aedes mixes live messages into a backlog, and no client can tell their order then.
        with suppress(AssertionError):
            until(lambda: during[-8] in consumer.on("repaired/s/1"))
        sensor.publish_all("s/1", after)
        with suppress(AssertionError):  # the audit says what is wrong
            until(lambda: audit(sent, consumer.on("repaired/s/1")).whole)
        daemon.assert_balanced()
        return audit(sent, consumer.on("repaired/s/1")), re.findall(r"\(MQTT (.*?)\)", daemon.log)[
            -1
        ]
    finally:
        daemon.kill()
        consumer.close()
        sensor.close()
