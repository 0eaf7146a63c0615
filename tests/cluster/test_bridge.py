"""From MQTT through Kafka and back."""

import json
import signal

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from tests.support.traffic import audit, lossy_stream
from tests.support.waiting import until


def bridge_in(site, broker):
    flags = "--broker", broker.url, "--client-id", "gw", "--input", site.input, "--topic", "#"
    return site.start("bridge", "in", *flags).expect_log("carrying")


def bridge_out(site, broker):
    flags = "--broker", broker.url, "--client-id", "gw", "--output", site.output
    return site.start("bridge", "out", *flags)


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


def test_what_the_mqtt_broker_refuses_stays_in_kafka(site, idle_mosquitto, connect, tmp_path):
    (acl := tmp_path / "acl").write_text("topic read #\n")
    broker = idle_mosquitto.start(f"acl_file {acl}")
    client, sent = connect(broker, "repaired/#"), [b"%d" % n for n in range(500)]
    site.send([(b"s", value, {}) for value in sent], site.output)
    bridge = bridge_out(site, broker).expect_log("refused a publish on 'repaired/s'")
    assert bridge.stop() == 0
    acl.write_text("topic readwrite #\n")
    broker.reload()
    until(lambda: "Reloading config" in (broker.folder / "log").read_text())
    bridge_out(site, broker)
    assert client.expect("repaired/s", len(sent)) == sent
