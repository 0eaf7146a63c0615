"""The peers: relays that only parse and republish. Run as: relays.py aiomqtt|paho PORT"""

import asyncio
import json
import socket
import sys

import aiomqtt
import paho.mqtt.client as mqtt

NODELAY = socket.IPPROTO_TCP, socket.TCP_NODELAY, 1


async def with_aiomqtt(port):
    async with aiomqtt.Client("127.0.0.1", port, socket_options=[NODELAY]) as client:
        await client.subscribe("s/#", qos=1)
        async for message in client.messages:
            json.loads(message.payload)
            await client.publish(f"repaired/{message.topic}", message.payload, qos=1)


def with_paho(port):
    def relay(client, _, message):
        json.loads(message.payload)
        client.publish(f"repaired/{message.topic}", message.payload, qos=1)

    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.on_message = relay
    client.connect("127.0.0.1", port)
    client.socket().setsockopt(*NODELAY)
    client.subscribe("s/#", qos=1)
    client.loop_forever()


def node_red_flow(port):
    mqtt_node = {"z": "flow", "broker": "broker", "qos": "1"}
    prefix = "msg.topic = 'repaired/' + msg.topic; return msg;"
    return [
        {"id": "flow", "type": "tab"},
        {
            "id": "broker",
            "type": "mqtt-broker",
            "broker": "127.0.0.1",
            "port": port,
            "cleansession": True,
        },
        {
            "id": "in",
            "type": "mqtt in",
            "topic": "s/#",
            "datatype": "json",
            "wires": [["f"]],
            **mqtt_node,
        },
        {
            "id": "f",
            "z": "flow",
            "type": "function",
            "func": prefix,
            "outputs": 1,
            "wires": [["out"]],
        },
        {"id": "out", "type": "mqtt out", "topic": "", "wires": [], **mqtt_node},
    ]


if __name__ == "__main__":
    port = int(sys.argv[2])
    asyncio.run(with_aiomqtt(port)) if sys.argv[1] == "aiomqtt" else with_paho(port)
