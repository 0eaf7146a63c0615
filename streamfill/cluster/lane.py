"""One key: its stream logic, on a clock of its own.

The clock moves by the steps between the timestamps of the key's records. So a backlog gives what
the live stream would have given, and neither another key nor any host's clock can disturb it.
"""

from streamfill.cluster.state.entries import AnyEntry, Clock, Expire, Reconfigure, Snapshot, Take
from streamfill.relay.messages import Output
from streamfill.settings.model import Settings
from streamfill.streams import snapshot as state
from streamfill.streams.router import Router, Signal, Step, Verdict
from streamfill.streams.topic import Topic


class Lane:
    def __init__(self, settings: Settings, clock: Clock) -> None:
        self.router = Router(settings)
        self.clock = clock
        self.number = 0  # of its last entry

    @classmethod
    def load(cls, settings: Settings, number: int, snapshot: Snapshot) -> "Lane":
        lane = cls(settings, snapshot.clock)
        lane.router.restore(state.load(snapshot.state), 0)
        lane.number = number
        return lane

    @property
    def topic(self) -> Topic:
        return next(iter(self.router.topics.values()))

    def snapshot(self) -> Snapshot:
        return Snapshot(self.clock, state.save(self.topic))

    def is_idle(self, stamp_ms: int) -> bool:
        by_stamp = (self.clock.elapsed_ms + stamp_ms - self.clock.stamp_ms) / 1000
        return self.topic.is_idle(max(self.clock.now, by_stamp))

    def run(self, entry: AnyEntry) -> list[Output]:
        if isinstance(entry, Take):
            return self._take(entry)
        if isinstance(entry, Expire):
            return self._advance(entry.now)
        return self._signal(Signal.RECONFIGURE if isinstance(entry, Reconfigure) else Signal.FLUSH)

    def _take(self, entry: Take) -> list[Output]:
        clock = self.clock
        if entry.connection != clock.connection:
            clock.connection = entry.connection
            self._signal(Signal.INTERRUPT)
        clock.elapsed_ms += max(0, entry.stamp_ms - clock.stamp_ms)
        clock.stamp_ms = entry.stamp_ms
        outputs = self._advance(clock.elapsed_ms / 1000)
        verdicts = {0: Verdict(entry.room, entry.crowded)}
        step = Step(clock.now, entry.stamp_ms / 1000, [entry.message], verdicts=verdicts)
        return outputs + self._apply(step)

    def _advance(self, now: float) -> list[Output]:
        """Stop at each deadline on the way, as the daemon's timer would."""
        outputs, clock = [], self.clock
        while self.router.earliest <= now and (due := self.router.next_due()) <= now:
            clock.now = max(clock.now, due)
            outputs += self._signal(None)
        clock.now = max(clock.now, now)
        return outputs

    def _signal(self, signal: Signal | None) -> list[Output]:
        clock = self.clock
        wall = clock.now + (clock.stamp_ms - clock.elapsed_ms) / 1000
        return self._apply(Step(clock.now, wall, signal=signal))

    def _apply(self, step: Step) -> list[Output]:
        # As a replay, because the limits are the partition's and their verdicts come with the step.
        return self.router.apply(1, step, replay=True).outputs
