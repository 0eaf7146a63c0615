"""The stream logic on a bench: messages at given times, and no broker."""

import json

from streamfill.relay.messages import Kind, Message
from streamfill.settings.model import Settings, StreamSettings
from streamfill.streams import snapshot as state
from streamfill.streams.router import Router, Signal, Step

WALL = 1790000000.0


class Bench:
    def __init__(self, stream=None, *, reload_state=False, **limits):
        """With `reload_state`, every topic is saved and restored after every step."""
        fallback = stream or StreamSettings()
        self.router = Router(Settings(client_id="", state_dir="", fallback=fallback, **limits))
        self.outputs, self.times = [], []
        self.now, self.wall_step, self._number, self._reload_state = 0.0, 0.0, 0, reload_state

    def send(self, payload, at=None, topic="t", **flags):
        if at is not None:
            self.wait(at - self.now)
        body = json.dumps(payload) if isinstance(payload, dict | list) else payload
        self.step([Message(topic, body.encode() if isinstance(body, str) else body, **flags)])

    def wait(self, seconds):
        end = self.now + seconds
        while (due := self.router.next_due()) <= end:
            self.now = max(self.now, due)
            self.step([])
        self.now = end

    def flush(self):
        self.step([], Signal.FLUSH)

    def step(self, messages, signal=None):
        self._number += 1
        step = Step(self.now, WALL + self.now + self.wall_step, messages, signal)
        outputs = self.router.apply(self._number, step).outputs
        assert not self.router.counts["faults"]
        self.outputs += outputs
        self.times += [self.now] * len(outputs)
        if self._reload_state:
            for name, topic in list(self.router.topics.items()):
                self.router.topics[name] = state.load(state.save(topic))

    def payloads(self, *kinds):
        kinds = kinds or (Kind.REAL, Kind.REBUILT, Kind.REFILLED)
        return [output.payload for output in self.outputs if output.kind in kinds]

    def objects(self, *kinds):
        return [json.loads(payload) for payload in self.payloads(*kinds)]

    def estimates(self):
        return self.objects(Kind.REBUILT, Kind.REFILLED, Kind.ASIDE)

    def events(self):
        return [event["event"] for event in self.objects(Kind.EVENT, Kind.FURTHER_EVENT)]
