"""The adviser for the rows of a file, whose reader sees further ahead than a stream can."""

from streamfill.relay.advice import Advice
from streamfill.relay.messages import Message, Moment
from streamfill.streams.adviser import Streams


class FileAdviser(Streams):
    """An interruption concerns one device here: that of the row which comes next."""

    next_row: Message

    def interrupt(self, topic: str, moment: Moment) -> Advice | None:
        """Let the device's rows go, and take nothing between them and the next for lost."""
        known = self.topics[topic]
        call = self._call(known, moment)
        for name, _ in known.read(0, self.next_row, False, call):
            if stream := known.streams.get(name):
                stream.cut(call)
                stream.timeline = stream.rewound().timeline
        return self._conclude(known, call)
