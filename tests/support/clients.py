"""A publisher and subscriber that stands for the sensors and the consumers."""

import json
import threading
import uuid

import paho.mqtt.client as mqtt
from paho.mqtt.subscribeoptions import SubscribeOptions

from tests.support.waiting import until


class Client:
    def __init__(self, port, *filters, v5=False, persistent=False, login=None):
        self.messages = []
        self._filters, self._v5 = filters, v5
        self._ready = threading.Event()
        self._paho = mqtt.Client(
            mqtt.CallbackAPIVersion.VERSION2,
            f"test-{uuid.uuid4().hex[:8]}",
            clean_session=None if v5 else not persistent,
            protocol=mqtt.MQTTv5 if v5 else mqtt.MQTTv311,
        )
        if login:
            self._paho.username_pw_set(*login)
        self._paho.reconnect_delay_set(0.05, 0.2)
        self._paho.on_connect = self._on_connect
        self._paho.on_subscribe = lambda *_: self._ready.set()
        self._paho.on_disconnect = lambda *_: self._ready.clear()
        self._paho.on_message = lambda _, __, message: self.messages.append(message)
        self._paho.connect("127.0.0.1", port)
        self._paho.loop_start()
        self.wait_until_ready()

    def _on_connect(self, paho, *_):
        options = SubscribeOptions(qos=1, retainAsPublished=True) if self._v5 else 1
        if self._filters:
            paho.subscribe([(pattern, options) for pattern in self._filters])
        else:
            self._ready.set()

    def wait_until_ready(self):
        assert self._ready.wait(40), "the test client could not connect"

    def publish(self, topic, payload, *, wait=True, qos=1, **options):
        body = json.dumps(payload, separators=(",", ":")) if isinstance(payload, dict) else payload
        sent = self._paho.publish(topic, body, qos=qos, **options)
        if wait:
            sent.wait_for_publish(40)
        return body.encode() if isinstance(body, str) else body

    def publish_all(self, topic, payloads, **options):
        payloads = list(payloads)
        last = len(payloads) - 1
        return [self.publish(topic, p, wait=at == last, **options) for at, p in enumerate(payloads)]

    def on(self, topic):
        return [message.payload for message in list(self.messages) if message.topic == topic]

    def expect(self, topic, count):
        def enough():
            return len(found := self.on(topic)) >= count and found

        return until(enough, lambda: f"{count} on {topic}; got {len(self.on(topic))}")

    def events(self, kind):
        found = [json.loads(m.payload) for m in list(self.messages) if m.topic.endswith("/events")]
        return [event for event in found if event["event"] == kind]

    def close(self):
        self._paho.disconnect()
        self._paho.loop_stop()
