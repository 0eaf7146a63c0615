"""The adviser for the rows of a file, whose reader sees further ahead than a stream can."""

import math
from collections.abc import Callable

from streamfill.relay.actions import Actions
from streamfill.relay.messages import Message, Moment
from streamfill.relay.relay import Relay
from streamfill.streams import decoding
from streamfill.streams.call import Call
from streamfill.streams.plan.stretch import Stretches
from streamfill.streams.processor import StreamProcessor
from streamfill.streams.topic import Topic


class FileAdviser(StreamProcessor):
    """Takes two more calls. The relay hears what comes of each by asking for a flush of nothing."""

    _errand: Callable[[Topic, Call], None] | None = None

    def start_anew(self, relay: Relay, next_row: Message, moment: Moment) -> None:
        """Let the rows of this one's device go, and take none between them and it for lost."""

        def cut(topic: Topic, call: Call) -> None:
            for name, _ in decoding.read(topic, 0, next_row, False, call):
                if stream := topic.streams.get(name):
                    stream.cut(call)
                    stream.timeline = stream.rewound().timeline

        self._run(cut, relay, next_row.topic, moment)

    def take_stretch(
        self, relay: Relay, topic: str, moment: Moment, rows: Stretches, start: int, stop: int
    ) -> int:
        """Take rows that fit the plan, as far as the stream allows. Gives the first one left."""
        end = start

        def take(known: Topic, call: Call) -> None:
            nonlocal end
            end = rows.take(known, start, stop, call)

        self._run(take, relay, topic, moment)
        return end

    def flush(self, topic: str, moment: Moment, through: float) -> Actions | None:
        errand, self._errand = self._errand, None
        if errand is None:
            return super().flush(topic, moment, through)
        errand(known := self.topics[topic], call := self._call(known, moment))
        return self._conclude(known, call)

    def _run(
        self, errand: Callable[[Topic, Call], None], relay: Relay, topic: str, moment: Moment
    ) -> None:
        self._errand = errand
        relay.release(topic, moment, -math.inf)
