"""Save and load the processor's topics so that a failure costs only the part that failed."""

import logging
from collections.abc import Mapping

from streamfill.streams import state
from streamfill.streams.state import Snapshot
from streamfill.streams.topic import Topic

log = logging.getLogger("streamfill")


def save(topic: Topic, *, whole: bool = False) -> Snapshot | None:
    """Unless it is `whole`, only the devices that changed are written. None if it cannot be."""
    topic.catch_up()
    try:
        body = state.save_topic(topic)
    except Exception as error:
        log.warning("what was learned of %r cannot be saved (%r)", topic.name, error)
        return None
    changed = topic.roster.take_changed()
    devices: dict[str, bytes | None] = {}
    for name, stream in topic.streams.items():
        try:
            devices[name] = state.save_device(stream) if whole or name in changed else None
        except Exception as error:
            log.warning(
                "what was learned of %r on %r cannot be saved (%r)", name, topic.name, error
            )
    return Snapshot(body, devices)


def load(name: str, body: bytes, devices: Mapping[str, bytes]) -> Topic | None:
    """Without the devices that cannot be read. None if the topic itself cannot be."""
    streams = []
    for device, data in devices.items():
        try:
            streams.append(state.load_device(data))
        except Exception as error:
            log.warning("what was learned of %r on %r cannot be read (%s)", device, name, error)
    try:
        topic = state.load_topic(body)
        topic.adopt(streams)
    except Exception as error:
        log.warning("what was learned of %r cannot be read (%s)", name, error)
        return None
    return topic
