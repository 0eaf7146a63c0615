"""Start a recording again, knowing what a first pass over its opening rows has learned."""

from msgspec.structs import replace

from streamfill.streams.hold import Hold
from streamfill.streams.stream import Stream
from streamfill.streams.timing.timeline import Timeline
from streamfill.streams.topic import Topic


def rewound(surveyed: Topic) -> Topic:
    """A fresh topic with the keys, clocks and periods of `surveyed`, which is not used again.

    A live stream misses the gaps that come before its period is known. A file need not.
    """
    topic, keys = Topic.new(surveyed.name, surveyed.settings), surveyed.keys
    unique = not keys.ids_recur and len(keys.first_ids) > 2
    topic.keys = replace(keys, first_ids=[], numbers_messages=unique, last_key="")
    for name, stream in surveyed.streams.items():
        if stream.hold.tally.samples + len(stream.hold.queue) > 1:
            old = stream.hold.timeline
            timeline = Timeline(old.sequence, old.time, old.cadence, old.counter)
            topic.streams[name] = Stream(stream.format, stream.key, Hold(timeline), stream.clocks)
    return topic
