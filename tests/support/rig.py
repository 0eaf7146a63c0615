"""The pipeline and its real journal, stepped by hand, so that a crash can fall exactly anywhere."""

from streamfill.daemon.pipeline import Pipeline
from streamfill.daemon.store.journal import Journal
from streamfill.relay.messages import Message, Signal
from streamfill.settings.model import Settings, StreamSettings


class Rig:
    """It is also the pipeline's link: what is published arrives, and is confirmed when told."""

    window = 20

    def __init__(self, folder, stream=None, **limits):
        fallback = stream or StreamSettings()
        settings = Settings(
            client_id="gw", state_dir=str(folder), topics=("#",), fallback=fallback, **limits
        )
        self.pipeline = Pipeline(settings, Journal(settings))
        self.now = self.pipeline.journal.now
        self.published, self.unconfirmed, self.retained = [], [], {}
        self.turn()

    def publish(self, topic, payload, retain, properties, packet_id, resent):
        self.published.append((topic, payload))
        self.unconfirmed.append(packet_id)
        if retain:
            self.retained[topic] = payload

    def feed(self, topic, payloads, seconds=0.0, at_most_once=False, **flags):
        for payload in payloads:
            self.now += seconds
            self.pipeline.offer([Message(topic, payload, **flags)], at_most_once=at_most_once)
            self.turn()

    def turn(self):
        self.pipeline.turn(self.now, 1790000000 + self.now)
        while self.pipeline.can_catch_up:
            self.pipeline.catch_up()
        self.pipeline.outbox.send(self, 0, self.now)

    def confirm(self, count, code=0):
        for _ in range(count):
            if self.unconfirmed:
                self.pipeline.outbox.answer([(self.unconfirmed.pop(0), code)], self.now)
                self.pipeline.outbox.send(self, 0, self.now)

    def finish(self):
        self.pipeline.outbox.retry(self.now)
        for _ in range(1000):
            self.confirm(100)
            self.pipeline.maintain(self.now)
            if self.pipeline.accepted and self.pipeline.runner.held:
                self.pipeline.signal(Signal.FLUSH)
            self.turn()
            if not self.pipeline.totals()["held"] and self.pipeline.settled:
                break
        self.pipeline.close()

    def save(self):
        self.pipeline.runner.checkpoints.begin(self.now)
        while self.pipeline.maintain(self.now):
            pass

    def crash(self):
        self.pipeline.close()
        return self.published

    def on(self, topic):
        return [payload for name, payload in self.published if name == f"repaired/{topic}"]
