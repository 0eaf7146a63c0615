"""From MQTT through Kafka and back."""

import asyncio
import json
import re
import signal

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from tests.cluster.size_limit import SizeLimit
from tests.support.daemons import Http
from tests.support.inline import eventually
from tests.support.traffic import audit, lossy_stream
from tests.support.waiting import until


def bridge_in(site, broker, *more):
    flags = "--broker", broker.url, "--client-id", "gw", "--input", site.input, "--topic", "#"
    return site.start("bridge", "in", *flags, *more).expect_log("carrying")


def bridge_out(site, broker, *more):
    flags = "--broker", broker.url, "--client-id", "gw", "--output", site.output
    return site.start("bridge", "out", *flags, *more)


def test_from_broker_to_broker(site, mosquitto, connect):
    client = connect(mosquitto, "repaired/#", "streamfill/#", v5=True)
    processes = [site.worker(), bridge_out(site, mosquitto), bridge_in(site, mosquitto)]
    site.share_out(processes[0])
    properties = Properties(PacketTypes.PUBLISH)
    properties.UserProperty = ("unit", "C")
    client.publish("door", b"open", retain=True, properties=properties)
    site.send([(None, b"x", {}), (b"a/+", b"x", {"partition": 0}), (b"z", b"y", {"partition": 0})])
    client.publish_all("s", (sent := lossy_stream(300)).values())

    assert audit(sent, client.expect("repaired/s", 300)).whole
    assert client.expect("repaired/z", 1) == [b"y"]
    assert client.expect("repaired/door", 1) == [b"open"]
    [door] = [message for message in client.messages if message.topic == "repaired/door"]
    assert door.retain and door.properties.UserProperty == [("unit", "C")]
    assert json.loads(client.expect("streamfill/gw/events", 1)[0])["event"] == "rejected"
    processes[1].expect_log("b'a/+' stays in Kafka")
    assert [process.stop() for process in processes] == [0, 0, 0]
    assert {record.key() for record in site.read(site.input)} <= {None, b"a/+", b"z", b"door", b"s"}


def test_what_kafka_has_not_confirmed_stays_with_the_mqtt_broker(site, tansu, mosquitto, connect):
    client, bridge = connect(mosquitto), bridge_in(site, mosquitto)
    sent = client.publish_all("s", [b"first"])
    site.expect(b"s", 1, site.input)
    tansu.process.send_signal(signal.SIGSTOP)
    sent += client.publish_all("s", [b"%d" % n for n in range(1000)])
    bridge.kill()
    sent += client.publish_all("s", [b"while no bridge ran"])
    tansu.process.send_signal(signal.SIGCONT)
    bridge_in(site, mosquitto)
    assert list(dict.fromkeys(site.expect(b"s", len(sent), site.input))) == sent


def test_a_batch_that_kafka_refuses_costs_only_the_record_at_fault(site, tansu, caplog):
    from streamfill.cluster.bridge.writer import Stamped, Writer
    from streamfill.cluster.kafka import Kafka
    from streamfill.cluster.records import Record

    front, sent = SizeLimit(tansu.address, 100_000), [b"%4d" % n * 1000 for n in range(300)]
    values = [*sent[:250], b"x" * 200_000, *sent[250:]]
    writer = Writer(Kafka(front.address, None), site.input)
    writer.write([Stamped(1, Record(b"s", value, [])) for value in values], lambda: False)
    assert site.expect(b"s", len(sent), site.input) == sent
    assert front.refusals >= 2 and caplog.text.count("too large for Kafka") == 1
    front.shutdown()
    front.server_close()


def test_bridge_in_leaves_alone_what_a_peer_announces_even_after_a_restart(
    site, mosquitto, connect
):
    client = connect(mosquitto)
    client.publish("streamfill/peer/output", {"prefix": "mended", "topics": ["#"]}, retain=True)
    for count, run in enumerate((b"first", b"second"), 1):
        bridge = bridge_in(site, mosquitto)
        client.publish("mended/s", run)
        client.publish("s", run)
        site.expect(b"s", count, site.input)
        assert bridge.stop() == 0
    assert {record.key() for record in site.read(site.input)} == {b"s"}


def test_two_bridges_out_announce_the_output_and_keep_their_connections(site, mosquitto, connect):
    for bridge in [bridge_out(site, mosquitto), bridge_out(site, mosquitto)]:
        bridge.expect_log("carrying")
    [announcement, *_] = connect(mosquitto, "streamfill/#").expect("streamfill/gw/output", 1)
    assert json.loads(announcement) == {"prefix": "repaired", "topics": ["#"]}
    client_ids = re.findall(r" as (gw-out\S*)", (mosquitto.folder / "log").read_text())
    assert len(client_ids) == len(set(client_ids)) == 2


def test_what_the_mqtt_broker_refuses_stays_in_kafka_and_holds_up_no_other_topic(
    site, idle_mosquitto, connect, tmp_path
):
    (acl := tmp_path / "acl").write_text("topic read #\ntopic repaired/open\n")
    broker = idle_mosquitto.start(f"acl_file {acl}", "max_packet_size 1000")
    client, sent = connect(broker, "repaired/#"), [b"%d" % n for n in range(500)]
    for key, values in ((b"s", sent), (b"open", [b"x" * 2000, *sent])):
        site.send([(key, value, {"partition": 0}) for value in values], site.output)
    bridge = bridge_out(site, broker).expect_log("refused a publish on 'repaired/s'")
    assert client.expect("repaired/open", len(sent)) == sent
    bridge.expect_log("'repaired/open' stays in Kafka")
    assert bridge.stop() == 0
    acl.write_text("topic readwrite #\n")
    broker.reload()
    until(lambda: "Reloading config" in (broker.folder / "log").read_text())
    bridge_out(site, broker)
    assert client.expect("repaired/s", len(sent)) == sent


def test_bridges_have_metrics_and_health(site, tansu, mosquitto, connect):
    inward, outward = Http(), Http()
    bridge_in(site, mosquitto, "--http", inward.address)
    bridge_out(site, mosquitto, "--http", outward.address).expect_log("carrying")
    (client := connect(mosquitto)).publish_all("s", [b"1", b"2"])
    site.send([(key, b"x", {}) for key in (b"s", b"s", b"a/+")], site.output)
    for http, dropped in ((inward, 0), (outward, 1)):
        until(lambda http=http: http.metrics()["messages_forwarded"] == 2)
        until(lambda http=http, n=dropped: http.metrics()["messages_dropped:refused"] == n)
        assert (http.metrics()["online"], http.metrics()["output_stalled"]) == (1, 0)
        assert http.get("/healthz")[0] == 200
    tansu.process.send_signal(signal.SIGSTOP)
    client.publish("s", b"3")
    until(lambda: inward.metrics()["output_stalled"])
    tansu.process.send_signal(signal.SIGCONT)
    until(lambda: not inward.metrics()["output_stalled"])


async def test_bridge_out_reads_again_after_a_rebalance_while_it_was_paused(site, tansu):
    from confluent_kafka import Consumer

    from streamfill.cluster.bridge.to_mqtt import ToMqtt
    from streamfill.cluster.kafka import CONSUMER, Kafka
    from streamfill.relay.topics import Topics
    from streamfill.settings.model import Settings

    kafka = Kafka(tansu.address, None)
    kafka.create_outputs(site.output, site.partitions)
    config = kafka.config(CONSUMER) | {"group.id": "g", "auto.offset.reset": "earliest"}
    config["enable.auto.commit"] = False
    bridge = ToMqtt(
        Topics(Settings(client_id="gw", state_dir="", topics=("#",))), config, site.output
    )
    site.send([(b"s", b"x", {"partition": n}) for n in range(site.partitions)], site.output)
    await eventually(lambda: bridge._read(full=False))
    bridge._read(full=True)
    (other := Consumer(config)).subscribe([site.output])

    def was_revoked():
        other.poll(0)
        bridge._read(full=True)
        return bridge._rewound

    await eventually(was_revoked)
    bridge._forget_if_rewound()
    bridge._read(full=False)  # while it has no partition
    closing, seen = asyncio.create_task(asyncio.to_thread(other.close)), set()
    await eventually(
        lambda: (
            seen.update(r.partition() for r in bridge._read(full=False))
            or len(seen) == site.partitions
        )
    )
    await closing
    bridge.leave_group()
