"""The core on a bench: messages at given times, and no broker."""

import json

from streamfill.relay.messages import Kind, Message, Moment, Signal
from streamfill.settings.model import Settings, StreamSettings
from streamfill.streams.core import Core

WALL = 1790000000.0


def settings(stream=None, **limits):
    return Settings(client_id="", state_dir="", fallback=stream or StreamSettings(), **limits)


class Bench:
    def __init__(self, stream=None, *, reload_state=False, **limits):
        """With `reload_state`, every topic is saved and loaded after every step."""
        self.core, self.outputs, self.times = Core(settings(stream, **limits)), [], []
        self.streams, self.relay = self.core.processor, self.core.relay
        self.counts = self.core.counts
        self.now, self.wall_step, self.faults = 0.0, 0.0, 0
        self._number, self._reload_state = 0, reload_state

    def send(self, payload, at=None, topic="t", **flags):
        if at is not None:
            self.wait(at - self.now)
        body = json.dumps(payload) if isinstance(payload, dict | list) else payload
        self.step([Message(topic, body.encode() if isinstance(body, str) else body, **flags)])

    def wait(self, seconds):
        end = self.now + seconds
        while (due := self.relay.next_due()) <= end:
            self.now = max(self.now, due)
            self.step([])
        self.now = end

    def flush(self):
        self.step([], Signal.FLUSH)

    def reconfigure(self, stream):
        self.core.configure(settings(stream))
        self.step([], Signal.RECONFIGURE)

    def step(self, messages, signal=None):
        moment = Moment(self._number + 1, self.now, WALL + self.now + self.wall_step)
        self.core.step(moment, messages, self._number + 1, signal)
        self._number += len(messages)
        assert self.counts["faults"] == self.faults
        self.outcome = self.relay.collect()
        self.outputs += self.outcome.outputs
        self.times += [self.now] * len(self.outcome.outputs)
        for name in list(self.streams.topics) if self._reload_state else ():
            assert self.core.load(name, *self.core.save(name))

    def stream(self, topic="t"):
        self.streams.topics[topic].catch_up()
        [stream] = self.streams.topics[topic].streams.values()
        return stream

    def payloads(self, *kinds):
        kinds = kinds or (Kind.REAL, Kind.REBUILT, Kind.REFILLED)
        return [output.payload for output in self.outputs if output.kind in kinds]

    def objects(self, *kinds):
        return [json.loads(payload) for payload in self.payloads(*kinds)]

    def estimates(self):
        return self.objects(Kind.REBUILT, Kind.REFILLED, Kind.ASIDE)

    def events(self):
        return [event["event"] for event in self.objects(Kind.EVENT, Kind.FURTHER_EVENT)]
